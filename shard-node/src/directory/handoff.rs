//! Passes a directory's changes on to the shards, in two waves.
//!
//! An object that crosses a border is put into its new shard first. Only when that has answered is it removed from the
//! old one, so at every moment some shard has it.

use std::collections::BTreeMap;
use std::sync::Arc;

use nearway_common::catalog::Catalog;
use nearway_common::message::{Address, Answer, Object, Removal, Response, Update};
use nearway_common::units::{CollectionId, DirectoryId, Name, ShardId};

use crate::owner::Wave;

#[derive(Debug)]
struct Crossing {
    collection: CollectionId,
    id: Name,
    from: ShardId,
    to: ShardId,
}

#[derive(Debug)]
pub struct Handoff {
    directory: DirectoryId,
    /// By shard: whether it has missed something, and so needs all its objects again.
    behind: Vec<bool>,
    catalog: Arc<Catalog>,
    updates: BTreeMap<ShardId, Update>,
    crossings: Vec<Crossing>,
}

impl Handoff {
    pub fn new(directory: DirectoryId, shards: usize) -> Self {
        Self {
            directory,
            behind: vec![true; shards],
            catalog: Arc::default(),
            updates: BTreeMap::new(),
            crossings: Vec::new(),
        }
    }

    /// Begins a round. Returns whether any shard is behind.
    pub fn begin(&mut self, catalog: &Arc<Catalog>) -> bool {
        let is_news = std::mem::replace(&mut self.catalog, Arc::clone(catalog)).revision != catalog.revision;
        for shard in 0..self.behind.len() {
            if is_news || self.behind[shard] {
                self.update(ShardId::at(shard)).complete = self.behind[shard];
            }
        }
        self.behind.contains(&true)
    }

    fn update(&mut self, shard: ShardId) -> &mut Update {
        self.updates.entry(shard).or_insert_with(|| Update {
            directory: self.directory,
            catalog: Arc::clone(&self.catalog),
            complete: false,
            puts: Vec::new(),
            removals: Vec::new(),
        })
    }

    /// Sends an object to its shard, if that is behind.
    pub fn restore(&mut self, collection: CollectionId, shard: ShardId, object: Object) {
        if self.behind[shard.index()] {
            self.update(shard).puts.push((collection, object));
        }
    }

    /// Sends an object, which was in the shard `from` if in any, to where it is now, if anywhere.
    pub fn change(
        &mut self,
        collection: CollectionId,
        id: Name,
        from: Option<ShardId>,
        now: Option<(ShardId, Object)>,
    ) {
        let to = now.as_ref().map(|&(to, _)| to);
        if let Some((to, object)) = now.filter(|&(to, _)| !self.behind[to.index()]) {
            self.update(to).puts.push((collection, object));
        }
        match (from, to) {
            (Some(from), Some(to)) if from != to => self.crossings.push(Crossing { collection, id, from, to }),
            (Some(from), None) => self.update(from).removals.push(Removal { collection, id, moved_to: None }),
            _ => {}
        }
    }

    pub fn wave(&mut self) -> Wave {
        self.updates.iter().for_each(|(shard, update)| self.behind[shard.index()] &= !update.complete);
        std::mem::take(&mut self.updates)
            .into_iter()
            .map(|(shard, update)| (Address::Shard(shard), update.into()))
            .collect()
    }

    pub fn follow_up(&mut self, answers: Vec<(Address, Answer)>) -> Wave {
        let mut revisions = BTreeMap::new();
        for (address, answer) in answers {
            if let Address::Shard(shard) = address {
                self.behind[shard.index()] |= answer.is_err();
                if let Ok(Response::Update(revision)) = answer {
                    revisions.insert(shard, revision);
                }
            }
        }
        for Crossing { collection, id, from, to } in std::mem::take(&mut self.crossings) {
            match revisions.get(&to) {
                Some(&arrived) if !self.behind[from.index()] => {
                    self.update(from).removals.push(Removal { collection, id, moved_to: Some((to, arrived)) });
                }
                _ => self.behind[from.index()] = true,
            }
        }
        self.wave()
    }
}
