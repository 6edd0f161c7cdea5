//! Bodies and replies in memory. Each has a size limit, and all of a kind share a budget, so that no number of
//! requests can exhaust the process's memory.

use std::io::{self, Write};
use std::ops::Deref;

use nearway_protocol::{Code, Error, Result};
use tokio::sync::{Semaphore, SemaphorePermit};

/// A buffer of up to this size is not counted, so that large ones cannot shut out queries and fixes.
const UNCOUNTED_BYTES: usize = 16 << 10;

/// A buffer of more than this leaves a part of its budget to the smaller ones.
const LARGE_BYTES: usize = 4 << 20;
const RESERVED_BYTES: usize = 32 << 20;

pub static BODIES: MemoryBudget = MemoryBudget::new("body", 384 << 20);
pub static REPLIES: MemoryBudget = MemoryBudget::new("reply", 384 << 20);

pub struct MemoryBudget {
    subject: &'static str,
    bytes: Semaphore,
}

impl MemoryBudget {
    const fn new(subject: &'static str, bytes: usize) -> Self {
        Self { subject, bytes: Semaphore::const_new(bytes) }
    }

    pub fn buffer(&'static self, max_bytes: usize) -> Buffer {
        Buffer { bytes: Vec::new(), max_bytes, budget: self, permits: Vec::new() }
    }

    pub fn too_large(&self, max_bytes: usize) -> Error {
        Code::TooLarge.because(format!("the {} may have at most {} MiB on this route", self.subject, max_bytes >> 20))
    }
}

/// Bytes whose memory counts against a budget until they are dropped.
pub struct Buffer {
    bytes: Vec<u8>,
    max_bytes: usize,
    budget: &'static MemoryBudget,
    permits: Vec<SemaphorePermit<'static>>,
}

impl Buffer {
    pub fn max_bytes(&self) -> usize {
        self.max_bytes
    }

    #[inline]
    pub fn add(&mut self, chunk: &[u8]) -> Result<()> {
        self.reserve(chunk.len())?;
        self.bytes.extend_from_slice(chunk);
        Ok(())
    }

    #[inline]
    pub fn reserve(&mut self, more: usize) -> Result<()> {
        if more > self.bytes.capacity() - self.bytes.len() { self.grow(more) } else { Ok(()) }
    }

    #[cold]
    fn grow(&mut self, more: usize) -> Result<()> {
        let (needed, had, budget) = (self.bytes.len() + more, self.bytes.capacity(), self.budget);
        if needed > self.max_bytes {
            return Err(budget.too_large(self.max_bytes));
        }
        let room = needed.max(2 * had).min(self.max_bytes);
        let busy = || Code::Overloaded.because(format!("there is no room for another large {}", budget.subject));
        if let Some(more) = room.checked_sub(had.max(UNCOUNTED_BYTES)) {
            if room > LARGE_BYTES && budget.bytes.available_permits() < more + RESERVED_BYTES {
                return Err(busy());
            }
            self.permits.push(budget.bytes.try_acquire_many(more as u32).map_err(|_| busy())?);
        }
        // The process may have less memory than the budget.
        self.bytes.try_reserve_exact(room - self.bytes.len()).map_err(|_| busy())
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// The I/O error wraps an [`Error`].
impl Write for Buffer {
    #[inline]
    fn write(&mut self, chunk: &[u8]) -> io::Result<usize> {
        self.write_all(chunk).map(|()| chunk.len())
    }

    #[inline]
    fn write_all(&mut self, chunk: &[u8]) -> io::Result<()> {
        self.add(chunk).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bodies_share_their_memory_and_give_it_back_and_small_ones_always_fit() {
        static SHARED: MemoryBudget = MemoryBudget::new("body", 100_000);
        let [mut first, mut second, mut small] = [(); 3].map(|()| SHARED.buffer(1 << 20));
        first.add(&vec![0; 110_000]).unwrap();
        assert_eq!(second.add(&vec![0; 30_000]).unwrap_err().code, Code::Overloaded);
        small.add(&[0; UNCOUNTED_BYTES]).unwrap();
        drop(first);
        second.add(&vec![0; 30_000]).unwrap();
        assert_eq!(second.add(&vec![0; 1 << 20]).unwrap_err().code, Code::TooLarge);
    }
}
