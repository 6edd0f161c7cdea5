//! One shard's part of a matrix. Each destination climbs the tree and leaves its times in a table for each region on
//! the way. Each source then climbs, and reads the tables of the regions beside its own way.

use nearway_map::minplus::{Table, reset_row, times, times_mut};
use nearway_map::{Direction, Epoch, Millis, Position};
use nearway_protocol::{BorderVersion, MatrixPart, MatrixSearch};
use rustc_hash::FxHashMap;

use super::UpwardSearch;
use crate::index::{Index, Indexed, NodeId, ROOT};

/// The destinations in one region, by their numbers, and the ways to them from its borders.
struct Bucket<W> {
    numbers: Vec<usize>,
    table: Table<W>,
    /// The borders from which any of them is reached. With turns, half are only ways out.
    entries: Vec<u32>,
}

pub fn matrix_part<W: Indexed, const WITH_LENGTHS: bool>(
    index: &Index,
    epoch: Epoch,
    MatrixSearch { sources, destinations, known }: &MatrixSearch<WITH_LENGTHS>,
) -> Box<MatrixPart<W>> {
    let (tree, borders) = (&index.tree, index.tree.node(ROOT).borders);
    let climb = |direction, position| UpwardSearch::<W>::from_position(index, direction, position, Millis::MAX);
    let mut buckets = FxHashMap::<NodeId, Bucket<W>>::default();
    for (number, &destination) in destinations.iter().enumerate() {
        for id in tree.path_to_root(index.leaf_of(destination)) {
            let blank = || Bucket { numbers: Vec::new(), table: Table::new(0, 0), entries: Vec::new() };
            buckets.entry(id).or_insert_with(blank).numbers.push(number);
        }
    }
    buckets.iter_mut().for_each(|(&id, it)| it.table = Table::new(tree.node(id).borders, it.numbers.len()));
    let mut links = Vec::with_capacity(destinations.len());
    for (number, &destination) in destinations.iter().enumerate() {
        let mut levels = climb(Direction::To, destination).levels;
        for level in &levels {
            let Some(Bucket { numbers, table, .. }) = buckets.get_mut(&level.node) else { continue };
            let column = numbers.partition_point(|&other| other < number);
            let labels = (0..).zip(&times(&level.labels)[..tree.node(level.node).borders]);
            labels.for_each(|(border, &weight)| times_mut(table.row_mut(border))[column] = weight);
        }
        links.push(levels.swap_remove(0).sources);
    }
    for Bucket { table, entries, .. } in buckets.values_mut() {
        entries.extend((0..table.size()[0] as u32).filter(|&row| table.weights(row).iter().any(|&it| it < W::NEVER)));
    }

    let (mut exits, mut cells) = (Table::new(sources.len(), borders), Table::new(sources.len(), destinations.len()));
    let mut inside = Vec::new();
    for (&source, number) in sources.iter().zip(0..) {
        let (upward, row) = (climb(Direction::From, source), times_mut(cells.row_mut(number)));
        times_mut(exits.row_mut(number))[..borders].copy_from_slice(&times(upward.top())[..borders]);
        for &at in buckets.get(&index.leaf_of(source)).iter().flat_map(|bucket| &bucket.numbers) {
            let (label, direct) =
                (|column| upward.label(index, &upward.levels[0], column), direct(index, source, destinations[at]));
            row[at] = links[at].iter().map(|&(column, rest)| label(column) + rest).fold(direct, W::min);
        }
        for level in &upward.levels {
            for (node, bucket) in tree.node(level.node).children.iter().filter_map(|id| Some((id, buckets.get(id)?))) {
                let (in_parent, labels) = (&tree.node(*node).in_parent, times(&level.labels));
                let at_entries =
                    bucket.entries.iter().map(|&entry| (entry, labels[in_parent[entry as usize] as usize]));
                reset_row(&mut inside, bucket.table.view().stride);
                tree.kernel.relax_rows(&mut inside, bucket.table.view(), at_entries);
                bucket.numbers.iter().zip(times(&inside)).for_each(|(&at, &weight)| row[at] = weight.min(row[at]));
            }
        }
    }
    let version = BorderVersion(epoch, W::borders(index).version);
    let entries = buckets.remove(&ROOT).map_or_else(|| Table::new(borders, 0), |bucket| bucket.table);
    let borders = (*known != Some(version)).then(|| index.border_matrix());
    Box::new(MatrixPart { version, borders, exits, entries, cells })
}

fn direct<W: Indexed>(index: &Index, source: Position, destination: Position) -> W {
    let (time, leg) = index.graph.direct(source, destination);
    index.graph.weight(time, leg)
}
