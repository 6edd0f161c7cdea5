//! A hint to the processor.

/// The hardware prefetcher follows a longer row by itself.
const PREFETCHED_BYTES: usize = 256;

/// Starts loading the first of these items into the cache, so that the cache misses of a search overlap.
#[inline(always)]
pub fn prefetch<T>(items: &[T]) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of_val(items).min(PREFETCHED_BYTES)).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        #[expect(unsafe_code)]
        // SAFETY: every x86-64 has SSE, and a prefetch is a hint that reads nothing and cannot fault.
        unsafe {
            _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().cast::<i8>().wrapping_add(offset));
        }
    }
    _ = (items, PREFETCHED_BYTES);
}
