//! A hint to the processor.

/// Starts loading so many cache lines from the start of these items, so that the cache misses of a search overlap. The
/// number is fixed, since a loop's mispredicted end would cost more than a line too many.
#[inline(always)]
pub fn prefetch<const LINES: usize, T>(items: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..LINES {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        #[expect(unsafe_code)]
        // SAFETY: every x86-64 has SSE, and a prefetch is a hint that reads nothing and cannot fault.
        unsafe {
            _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().cast::<i8>().wrapping_add(64 * line));
        }
    }
    _ = items;
}
