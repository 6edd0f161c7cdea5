//! A zone's geometry, prepared for many tests of points.

use std::sync::{Arc, LazyLock, Mutex, Weak};

use geo::indexed::IntervalTreeMultiPolygon;
use geo::orient::{Direction, Orient};
use geo::{
    BoundingRect, Contains, Coord, Distance, Euclidean, Line, LineString, MultiPolygon, Polygon, RemoveRepeatedPoints,
    Validation,
};
use nearway_protocol::Geometry;
use nearway_runtime::lock::lock;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};
use rustc_hash::FxHashMap;

use super::raster::Raster;

const METRES_PER_DEGREE: f64 = 111_195.0;
const STRETCH_EDGES: usize = 16;

/// By digest, so that the directories of one process share them.
static SHAPES: LazyLock<Mutex<FxHashMap<[u64; 2], Weak<Shape>>>> = LazyLock::new(Mutex::default);

/// Points are longitude and latitude.
pub struct Shape {
    pub geometry: Arc<Geometry>,
    /// The south-west and the north-east corner.
    corners: [[f64; 2]; 2],
    raster: Raster,
    index: IntervalTreeMultiPolygon<f64>,
    /// The border in short stretches, each by its polygon, ring and first point.
    stretches: RTree<GeomWithData<Rectangle<[f64; 2]>, [usize; 3]>>,
}

fn multi_polygon(geometry: &Geometry) -> MultiPolygon {
    let polygon = |rings: &Vec<Vec<[f64; 2]>>| {
        let mut rings = rings.iter().map(|ring| LineString::from(ring.clone()).remove_repeated_points());
        Some(Polygon::new(rings.next()?, rings.collect()))
    };
    geometry.polygons.iter().filter_map(polygon).collect()
}

fn stretch(geometry: &Geometry, [polygon, ring, first]: [usize; 3]) -> &[[f64; 2]] {
    let rest = &geometry.polygons[polygon][ring][first..];
    &rest[..rest.len().min(STRETCH_EDGES + 1)]
}

impl Shape {
    /// By the rules of the Simple Features standard. It takes long for a large geometry.
    pub fn validate(geometry: &Geometry) -> Result<(), String> {
        match multi_polygon(geometry) {
            all if geometry.is_multi => all.check_validation().map_err(|cause| cause.to_string()),
            one => one.iter().try_for_each(|it| it.check_validation().map_err(|cause| cause.to_string())),
        }
    }

    pub fn of(geometry: &Arc<Geometry>) -> Arc<Self> {
        if let Some(known) = lock(&SHAPES).get(&geometry.digest).and_then(Weak::upgrade) {
            return known;
        }
        // The index adds up winding numbers, so a hole must run against its outer ring.
        let polygons = multi_polygon(geometry).orient(Direction::Default);
        let corners = polygons.bounding_rect().map(|it| [it.min(), it.max()].map(Into::into)).unwrap_or_default();
        let mut stretches = Vec::new();
        for (polygon, rings) in geometry.polygons.iter().enumerate() {
            for (ring, points) in rings.iter().enumerate() {
                let starts = (0..points.len()).step_by(STRETCH_EDGES).map(|first| [polygon, ring, first]);
                stretches
                    .extend(starts.map(|at| GeomWithData::new(AABB::from_points(stretch(geometry, at)).into(), at)));
            }
        }
        let (index, edges) = (
            IntervalTreeMultiPolygon::new(&polygons),
            geometry.polygons.iter().flatten().flat_map(|ring| ring.windows(2)),
        );
        let raster = Raster::new(corners, edges, |point| index.contains(&Coord::from(point)));
        let shape = Arc::new(Self {
            geometry: Arc::clone(geometry),
            corners,
            raster,
            index,
            stretches: RTree::bulk_load(stretches),
        });
        lock(&SHAPES).insert(geometry.digest, Arc::downgrade(&shape));
        shape
    }

    pub fn holds(&self, point: [f64; 2]) -> bool {
        self.raster.holds(point).unwrap_or_else(|| self.index.contains(&Coord::from(point)))
    }

    /// A box around all that is at most so many metres from it.
    pub fn reach(&self, metres: f64) -> Rectangle<[f64; 2]> {
        let ([[west, south], [east, north]], height) = (self.corners, metres / METRES_PER_DEGREE);
        let width = height / (south.abs().max(north.abs()) + height).min(89.999).to_radians().cos();
        Rectangle::from_corners([west - width, south - height], [east + width, north + height])
    }

    /// Whether a point is inside, or at most so many metres from the border.
    pub fn is_near(&self, point @ [lon, lat]: [f64; 2], metres: f64) -> bool {
        if self.holds(point) {
            return true;
        }
        let east = METRES_PER_DEGREE * lat.to_radians().cos();
        let local = |[x, y]: [f64; 2]| Coord { x: (x - lon) * east, y: (y - lat) * METRES_PER_DEGREE };
        let is_close = |edge: &[[f64; 2]]| {
            let [a, b] = [local(edge[0]), local(edge[1])];
            let is_beside = a.y.min(b.y) <= metres && a.y.max(b.y) >= -metres;
            is_beside && Euclidean.distance(&geo::Point::new(0.0, 0.0), &Line::new(a, b)) <= metres
        };
        let [width, height] = [east, METRES_PER_DEGREE].map(|per_degree| metres / per_degree);
        let around = AABB::from_corners([lon - width, lat - height], [lon + width, lat + height]);
        let near = self.stretches.locate_in_envelope_intersecting(around);
        near.flat_map(|it| stretch(&self.geometry, it.data).windows(2)).any(is_close)
    }
}

impl Drop for Shape {
    fn drop(&mut self) {
        let mut shapes = lock(&SHAPES);
        if shapes.get(&self.geometry.digest).is_some_and(|shape| shape.strong_count() == 0) {
            shapes.remove(&self.geometry.digest);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use geo::MapCoords;
    use rand::prelude::*;

    use super::*;

    #[test]
    fn the_indexes_agree_with_a_look_at_every_edge() {
        for seed in 0..200 {
            let rng = &mut StdRng::seed_from_u64(seed);
            let mut star = |least: f64| {
                let (count, turn) = ([4, 9, 300][rng.random_range(0..3)], [TAU, -TAU][rng.random_range(0..2)]);
                let corner = |number: u32| {
                    let ((y, x), reach) =
                        ((turn * f64::from(number) / f64::from(count)).sin_cos(), rng.random_range(least..2.0 * least));
                    [8.0 + reach * x, 60.0 + reach * y]
                };
                let ring = Vec::from_iter((0..count).map(corner));
                [&ring[..], &ring[..1]].concat()
            };
            let geometry = Arc::new(Geometry::new(vec![vec![star(0.01), star(0.002)]], false));
            let (shape, polygons) = (Shape::of(&geometry), multi_polygon(&geometry));
            assert_eq!(Shape::validate(&geometry), Ok(()));
            for _ in 0..300 {
                let point @ [lon, lat] = [8.0, 60.0].map(|middle| middle + rng.random_range(-0.025..0.025));
                let local = polygons.map_coords(|it| Coord { x: (it.x - lon) * lat.to_radians().cos(), y: it.y - lat });
                let metres = METRES_PER_DEGREE * Euclidean.distance(&geo::Point::new(0.0, 0.0), &local);
                assert_eq!(
                    (shape.holds(point), shape.is_near(point, 150.0)),
                    (metres == 0.0, metres <= 150.0),
                    "seed {seed}"
                );
                assert!(metres > 150.0 || shape.reach(150.0).nearest_point(&point) == point, "seed {seed}");
            }
        }
    }
}
