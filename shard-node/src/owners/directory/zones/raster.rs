//! A coarse picture of a shape, which decides for most points without a look at its border.

const SIDE: usize = 32;
/// In cells. It covers the rounding of a point's cell.
const SLACK: f64 = 1e-6;

pub struct Raster {
    origin: [f64; 2],
    cells_per_degree: [f64; 2],
    /// For each row, a bit for each cell that the border may touch, and one for each other cell that is inside.
    rows: [[u32; 2]; SIDE],
}

impl Raster {
    pub fn new<'a>(
        [origin, end]: [[f64; 2]; 2],
        edges: impl Iterator<Item = &'a [[f64; 2]]>,
        holds: impl Fn([f64; 2]) -> bool,
    ) -> Self {
        let cells_per_degree = [0, 1].map(|axis| SIDE as f64 / (end[axis] - origin[axis]).max(1e-7));
        let mut raster = Self { origin, cells_per_degree, rows: [[0; 2]; SIDE] };
        for edge in edges {
            let [from, to] = [edge[0], edge[1]].map(|point| raster.scaled(point));
            let steps = (to[0] - from[0]).abs().max((to[1] - from[1]).abs()).ceil().max(1.0);
            for step in (0..steps as u32).map(f64::from) {
                let [columns, rows] = [0, 1].map(|axis| {
                    let [a, b] = [step, step + 1.0].map(|at| from[axis] + (to[axis] - from[axis]) * at / steps);
                    (a.min(b) - SLACK) as usize..=((a.max(b) + SLACK) as usize).min(SIDE - 1)
                });
                let touched = columns.fold(0, |bits, column| bits | 1 << column);
                rows.for_each(|row| raster.rows[row][0] |= touched);
            }
        }
        for (row, [border, inside]) in raster.rows.iter_mut().enumerate() {
            let mut run = None;
            for column in 0..SIDE {
                let centre = [(0, column), (1, row)]
                    .map(|(axis, cell)| origin[axis] + (cell as f64 + 0.5) / cells_per_degree[axis]);
                run = (*border >> column & 1 == 0).then(|| run.unwrap_or_else(|| holds(centre)));
                *inside |= u32::from(run == Some(true)) << column;
            }
        }
        raster
    }

    fn scaled(&self, point: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|axis| (point[axis] - self.origin[axis]) * self.cells_per_degree[axis])
    }

    /// `None` near the border.
    pub fn holds(&self, point: [f64; 2]) -> Option<bool> {
        let scaled = self.scaled(point);
        if !scaled.iter().all(|at| (0.0..SIDE as f64 + SLACK).contains(at)) {
            return Some(false);
        }
        let [column, row] = scaled.map(|at| (at as usize).min(SIDE - 1));
        let [border, inside] = self.rows[row].map(|bits| bits >> column & 1 == 1);
        (!border).then_some(inside)
    }
}
