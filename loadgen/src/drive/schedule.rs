//! When each piece of work is due. The times are fixed beforehand, so a slow server cannot thin out its own load.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::measures::Operation;

/// How long after the end a generator that has fallen behind may still start work.
pub const GRACE: Duration = Duration::from_secs(1);
/// Waking up costs more than a request does. So where starts lie closer than this, they are handed out in groups.
const TICK: Duration = Duration::from_micros(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Fixes,
    Queries,
    Rides,
    Moves,
    Traffic,
}

impl Stream {
    pub const ALL: [Self; 5] = [Self::Fixes, Self::Queries, Self::Rides, Self::Moves, Self::Traffic];

    /// That of its first request.
    pub fn operation(self) -> Operation {
        [Operation::Fixes, Operation::Nearest, Operation::Claim, Operation::Move, Operation::Traffic][self as usize]
    }
}

/// When the starts of one stream are due.
#[derive(Clone, Debug)]
pub enum Arrivals {
    /// Evenly spaced.
    PerSecond(f64),
    /// At these times from the beginning, in order.
    At(Arc<[Duration]>),
}

/// The starts of all streams, merged in the order of time. Its arrays are indexed by [`Stream`].
#[derive(Clone, Debug)]
pub struct Schedule {
    duration: Duration,
    arrivals: [Arrivals; Stream::ALL.len()],
    totals: [u64; Stream::ALL.len()],
    issued: [u64; Stream::ALL.len()],
}

impl Schedule {
    pub fn new(duration: Duration, arrivals: [Arrivals; Stream::ALL.len()]) -> Self {
        let totals = arrivals.each_ref().map(|arrivals| match arrivals {
            Arrivals::PerSecond(rate) => (rate * duration.as_secs_f64()).round() as u64,
            Arrivals::At(offsets) => offsets.partition_point(|&offset| offset < duration) as u64,
        });
        Self { duration, arrivals, totals, issued: Default::default() }
    }

    /// How many starts the stream has in all.
    pub fn total(&self, stream: Stream) -> u64 {
        self.totals[stream as usize]
    }

    /// Hands out each start when it is due, with the moment that it was due.
    ///
    /// It sleeps on a thread of its own: the runtime's timer rounds up to a millisecond, which would count as latency.
    pub fn pace(self) -> std::io::Result<mpsc::Receiver<(Stream, Instant)>> {
        let (sender, receiver) = mpsc::channel(1024);
        let is_dense = self.totals.iter().sum::<u64>() as f64 > self.duration.div_duration_f64(TICK);
        let shortest_sleep = if is_dense { TICK } else { Duration::ZERO };
        thread::Builder::new().name("pace".into()).spawn(move || {
            let (start, end) = (Instant::now(), self.duration + GRACE);
            for (stream, offset) in self {
                let now = start.elapsed();
                if offset > now {
                    thread::sleep(shortest_sleep.max(offset - now));
                }
                if now > end || sender.blocking_send((stream, start + offset)).is_err() {
                    return;
                }
            }
        })?;
        Ok(receiver)
    }

    /// When the stream's next start is due, if it has one.
    fn offset(&self, stream: Stream) -> Option<Duration> {
        let number = Some(self.issued[stream as usize]).filter(|&number| number < self.total(stream))?;
        // Each stream has its own phase, or round rates would always send their requests at the same moment.
        let phase = [0.0, 0.31, 0.473, 0.157, 0.389][stream as usize];
        match &self.arrivals[stream as usize] {
            Arrivals::PerSecond(rate) => Some(Duration::from_secs_f64((number as f64 + phase) / rate)),
            Arrivals::At(offsets) => offsets.get(number as usize).copied(),
        }
    }
}

impl Iterator for Schedule {
    type Item = (Stream, Duration);

    fn next(&mut self) -> Option<Self::Item> {
        let starts = Stream::ALL.into_iter().filter_map(|stream| Some((stream, self.offset(stream)?)));
        let (stream, offset) = starts.min_by_key(|start| start.1)?;
        self.issued[stream as usize] += 1;
        Some((stream, offset))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn starts_come_in_order_at_their_rates_within_the_duration() {
        let starts: Vec<_> =
            Schedule::new(Duration::from_secs(2), [10.0, 250.0, 0.0, 0.0, 0.0].map(Arrivals::PerSecond)).collect();
        let of = |stream| starts.iter().filter(move |start| start.0 == stream).map(|start| start.1);
        assert_eq!(Stream::ALL.map(|stream| of(stream).count()), [20, 500, 0, 0, 0]);
        assert!(of(Stream::Fixes).eq((0..20).map(|tenths| Duration::from_millis(100 * tenths))));
        assert!(starts.is_sorted_by_key(|start| start.1) && starts[519].1 < Duration::from_secs(2));
    }

    #[test]
    fn listed_starts_end_with_the_duration() {
        let mut arrivals = Stream::ALL.map(|_| Arrivals::PerSecond(0.0));
        arrivals[Stream::Fixes as usize] = Arrivals::At([0, 1, 1, 2].map(Duration::from_secs).into());
        assert!(Schedule::new(Duration::from_secs(2), arrivals).map(|start| start.1.as_secs()).eq([0, 1, 1]));
    }
}
