//! Writes the plainest and commonest reply as JSON without serde, which took a quarter of a query's time. The bytes are
//! the same.

use serde::Serialize;

/// A value that may know a quicker way to its JSON.
pub trait WriteJson: Serialize {
    /// Appends what `serde_json` would write, or else appends nothing and returns false.
    fn write_json(&self, json: &mut Vec<u8>) -> bool;
}

pub fn write_value(json: &mut Vec<u8>, value: &(impl Serialize + ?Sized)) {
    serde_json::to_writer(json, value).expect("plain fields can be encoded into memory");
}

/// Quick for a number with at most `PLACES` decimal places.
#[inline]
pub fn write_decimal<const PLACES: usize>(json: &mut Vec<u8>, value: f64) {
    let scale = 10_u64.pow(PLACES as u32);
    let units = (value.abs() * scale as f64 + 0.5) as u64;
    // Within this range `serde_json` uses no exponent, and no shorter decimal reads as the same number.
    if !(1e-3..1e7).contains(&value.abs()) || units as f64 / scale as f64 != value.abs() {
        return write_value(json, &value);
    }
    let (mut text, mut rest) = ([b'.'; 16], units);
    let (mut start, mut end) = (text.len(), text.len());
    while rest > 0 || start + PLACES + 1 >= text.len() {
        start -= 1 + usize::from(start + PLACES == text.len());
        (text[start], rest) = (b'0' + (rest % 10) as u8, rest / 10);
    }
    while text[end - 1] == b'0' && text[end - 2] != b'.' {
        end -= 1;
    }
    if value < 0.0 {
        json.push(b'-');
    }
    json.extend_from_slice(&text[start..end]);
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn a_decimal_is_written_as_serde_writes_it() {
        let rng = &mut StdRng::seed_from_u64(1);
        let random = |_| {
            let limit = 10_i64.pow(rng.random_range(0..17));
            rng.random_range(-limit..=limit) as f64 / 10_f64.powi(rng.random_range(0..10))
        };
        for value in (0..200_000).map(random).chain([0.0, -0.0, 1e-3, 9_999_999.999_999_9, 1.0 / 3.0, f64::NAN]) {
            let (mut three, mut seven) = (Vec::new(), Vec::new());
            write_decimal::<3>(&mut three, value);
            write_decimal::<7>(&mut seven, value);
            assert!([three, seven].iter().all(|json| *json == serde_json::to_vec(&value).unwrap()), "{value}");
        }
    }
}
