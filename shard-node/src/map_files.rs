//! The `.nearway` files that a process serves from.
//!
//! A map is used in place, so a process serves a copy, which nothing that happens to the file can harm. In a cluster the
//! copy is kept under its fingerprint, so that a process that restarts after the file was replaced can still join.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use nearway_map::{Map, Name};
use nearway_protocol::{Layout, Maps};
use nearway_runtime::cluster::MapSource;
use nearway_runtime::schedule::Background;
use tempfile::NamedTempFile;

const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, Debug, clap::Args)]
pub struct NetworkOptions {
    /// One more network, from a .nearway file, such as another city or another kind of vehicle; repeatable
    #[arg(long = "network", env = "NEARWAY_NETWORK", value_name = "NAME=FILE", value_delimiter = ',', value_parser = named_file)]
    networks: Vec<(Name, PathBuf)>,
}

pub fn parse_name(text: &str) -> Result<Name, String> {
    let fits = (1..=MAX_NAME_BYTES).contains(&text.len());
    fits.then(|| text.into()).ok_or_else(|| format!("a name must have 1 to {MAX_NAME_BYTES} bytes"))
}

fn named_file(text: &str) -> Result<(Name, PathBuf), String> {
    let (name, file) = text.split_once('=').ok_or("it must be a name and a file, such as bike=bike.nearway")?;
    Ok((parse_name(name)?, file.into()))
}

/// A network's name, unless its map gives that, and its map.
pub type NamedMap = (Option<Name>, Arc<Map>);

/// Gives the first networks from the main file, which may be any input. Its argument opens a `.nearway` file.
pub type ReadMain = Box<dyn Fn(&Path, &dyn Fn(&Path) -> Result<Map>) -> Result<Vec<NamedMap>> + Send + Sync>;

#[derive(Clone)]
pub struct MapFiles(Arc<Files>);

struct Files {
    main: PathBuf,
    read_main: ReadMain,
    others: Vec<(Name, PathBuf)>,
    keeps_copies: bool,
}

impl MapFiles {
    pub fn new(main: PathBuf, read_main: ReadMain, options: NetworkOptions, keeps_copies: bool) -> Self {
        Self(Arc::new(Files { main, read_main, others: options.networks, keeps_copies }))
    }

    /// Blocks. A process that restarts after a bad file was refused goes on with the copies that it has kept.
    pub fn load_or_kept(&self) -> Result<Maps> {
        self.load().or_else(|error| {
            let open = |(name, path): (_, &Path)| {
                let copies = fs::read_dir(kept_folder(path)).ok()?.flatten();
                let newest = copies.max_by_key(|copy| copy.metadata().and_then(|it| it.modified()).ok())?;
                Some((name, Arc::new(Map::open(&newest.path()).ok()?)))
            };
            let kept = self.0.keeps_copies.then(|| Maps::new(self.paths().map(open).collect::<Option<_>>()?).ok());
            let Some(maps) = kept.flatten() else { return Err(error) };
            tracing::warn!("{error:#}; going on with the kept copy of {}", maps.layout());
            Ok(maps)
        })
    }

    fn load(&self) -> Result<Maps> {
        let Files { main, read_main, others, keeps_copies } = &*self.0;
        let open = |path: &Path| open_copy(path, *keeps_copies);
        let mut maps = read_main(main, &open)?;
        for (name, path) in others {
            let map = open(path)
                .with_context(|| format!("{}: --network needs a file from `nearway import`", path.display()))?;
            maps.push((Some(name.clone()), Arc::new(map)));
        }
        Maps::new(maps).map_err(anyhow::Error::msg)
    }

    fn paths(&self) -> impl Iterator<Item = (Option<Name>, &Path)> {
        let others = self.0.others.iter().map(|(name, path)| (Some(name.clone()), &**path));
        [(None, &*self.0.main)].into_iter().chain(others)
    }

    fn open_kept(&self, layout: &Layout) -> Option<Maps> {
        let open = |((name, path), network): ((_, &Path), &nearway_protocol::NetworkLayout)| {
            Some((name, Arc::new(Map::open(&kept_folder(path).join(&network.fingerprint)).ok()?)))
        };
        let maps = Maps::new(self.paths().zip(&layout.0).map(open).collect::<Option<_>>()?).ok()?;
        (maps.layout() == layout && self.paths().count() == layout.0.len()).then_some(maps)
    }
}

impl MapSource for MapFiles {
    fn read(&self) -> BoxFuture<'static, Result<Maps, String>> {
        let files = self.clone();
        let load = move || {
            let maps = files.load().map_err(|error| format!("{error:#}"))?;
            // The directories need this table when they start, while writes wait.
            maps.networks().iter().for_each(|network| _ = network.map.side_lengths());
            Ok(maps)
        };
        Background::Decoding.run(load).map(|read| read.unwrap_or(Err("reading the maps met a bug".into()))).boxed()
    }

    fn find_kept(&self, layout: &Layout) -> BoxFuture<'static, Option<Maps>> {
        let (files, layout) = (self.clone(), layout.clone());
        Background::Decoding.run(move || files.open_kept(&layout)).map(Option::flatten).boxed()
    }

    /// Deletes the copies of other maps. A process that still serves one keeps its mapping.
    fn commit(&self, layout: &Layout) {
        let folders =
            self.paths().filter(|_| self.0.keeps_copies).filter_map(|it| fs::read_dir(kept_folder(it.1)).ok());
        for copy in folders.flatten().flatten() {
            if layout.0.iter().all(|network| copy.file_name() != *network.fingerprint) {
                _ = fs::remove_file(copy.path());
            }
        }
    }
}

/// `.NAME.kept`, beside the file.
fn kept_folder(path: &Path) -> PathBuf {
    path.with_file_name(format!(".{}.kept", path.file_name().unwrap_or_default().display()))
}

/// Where no folder takes a copy, the file itself is used.
fn open_copy(path: &Path, is_kept: bool) -> Result<Map> {
    let copy_into = |folder: &Path| {
        let mut copy = NamedTempFile::with_prefix_in(".nearway-copy", folder)?;
        std::io::copy(&mut File::open(path)?, copy.as_file_mut()).map(|_| copy)
    };
    if !path.is_file() {
        return Ok(Map::open(path)?);
    }
    let beside = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let Ok(copy) = copy_into(beside).or_else(|_| copy_into(&std::env::temp_dir())) else { return Ok(Map::open(path)?) };
    let (map, folder) = (Map::open(copy.path())?, kept_folder(path));
    let keep = || {
        fs::create_dir_all(&folder)?;
        fs::set_permissions(copy.path(), path.metadata()?.permissions())?;
        copy.persist(folder.join(map.fingerprint())).map_err(std::io::Error::from)
    };
    if is_kept && let Err(error) = keep() {
        tracing::info!(
            "{}: no copy can be kept beside it ({error}), so replace it only just before a reload",
            path.display()
        );
    }
    Ok(map)
}
