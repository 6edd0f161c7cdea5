//! The objects that a query reaches, or that reach it, without passing a vertex: those on its own road.

use nearway_map::{Direction, Millis, Position};
use nearway_protocol::SearchStart;

use super::{SearchInput, TopK};
use crate::graph::TripEnd;
use crate::index::{Index, position_order, road_order};

impl SearchInput<'_> {
    /// Walks along the road both ways, each as far as the first place that is too far.
    pub fn offer_direct(self, best: &mut TopK<'_>) {
        let Self { index, active, start: &SearchStart { origin: Some(query), .. }, .. } = self else { return };
        let (leaf, end) = (index.leaf_of(query), TripEnd::of_query(active.direction()));
        let (direct, own) = (index.graph.direct_times(query, end), road_order(index.graph.map(), query));
        index.graph.direct_keys(query, end, |key| {
            // Returns whether all that lie further along are beyond the bound, whatever their headings and delays.
            let mut offer_at = |order: Millis| {
                let (objects, mut done, mut is_too_far) = (best.objects(), None, false);
                let position_of = |slot| objects[slot as usize].as_ref().map(|it| position_order(it.position));
                'places: loop {
                    for slot in active.on_road(leaf, key, order, move |slot| position_of(slot) <= done) {
                        let object = best.object(slot);
                        if !best.offer_in_order(slot, direct(object.position) + object.delay()) {
                            if let Position::Road(at, _) = object.position {
                                is_too_far |= direct(Position::Road(at, None)) > best.bound();
                            }
                            done = position_of(slot);
                            continue 'places;
                        }
                    }
                    return is_too_far && order != own && own != Millis::ZERO;
                }
            };
            let (behind, ahead) = active.orders_around(leaf, key, own);
            _ = behind.take_while(|&order| order != Millis::ZERO).any(&mut offer_at);
            _ = { ahead }.any(&mut offer_at);
            if end == TripEnd::Origin && own != Millis::ZERO {
                offer_at(Millis::ZERO);
            }
        });
    }
}

/// The time of the trip between a query and an object that passes no vertex.
pub fn direct(index: &Index, direction: Direction, query: Position, object: Position) -> Millis {
    match direction {
        Direction::To => index.graph.direct(object, query).0,
        Direction::From => index.graph.direct(query, object).0,
    }
}
