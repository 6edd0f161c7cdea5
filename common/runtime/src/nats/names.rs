//! Every subject and stream name. All subjects of a cluster begin with `nearway.CLUSTER.`. Different texts never escape
//! to the same name, even ignoring case, since NATS names a folder after each stream.

use nearway_map::NetworkSlot;

use crate::cluster::PeerId;
use crate::store::Log;

#[derive(Clone)]
pub struct Names {
    cluster: String,
}

impl Names {
    pub fn new(cluster: &str) -> Self {
        Self { cluster: escape(cluster) }
    }

    pub fn inbox(&self) -> String {
        format!("nearway.{}.inbox", self.cluster)
    }

    pub fn peer(&self, peer: PeerId) -> String {
        format!("nearway.{}.peer.{peer}", self.cluster)
    }

    /// Followed by a recipient's id, this is the subject on which NATS tells the sender that nobody listens.
    pub fn bounce_prefix(&self, sender: PeerId) -> String {
        format!("nearway.{}.bounce.{sender}.", self.cluster)
    }

    /// The name of the key-value store's stream, and the pattern of its subjects.
    pub fn kv_stream(&self) -> (String, String) {
        (format!("nearway-board-{}", self.cluster), format!("nearway.{}.board.*", self.cluster))
    }

    pub fn key(&self, key: &str) -> String {
        format!("nearway.{}.board.{}", self.cluster, escape(key))
    }

    pub fn key_of(subject: &str) -> Option<String> {
        unescape(subject.rsplit('.').next()?)
    }

    /// The name of the log store's stream, and the pattern of its subjects.
    pub fn store_stream(&self) -> (String, String) {
        (format!("nearway-store-{}", self.cluster), format!("nearway.{}.store.>", self.cluster))
    }

    pub fn reserve(&self, block: usize) -> String {
        format!("nearway.{}.store.reserve.{block}", self.cluster)
    }

    pub fn log(&self, log: Log, suffix: &str) -> String {
        let (name, slot) = match log {
            Log::Registry => ("registry".into(), NetworkSlot(0)),
            Log::Live(slot) => ("live".into(), slot),
            Log::Profiles(slot) => ("profiles".into(), slot),
            Log::Learned(slot) => ("learned".into(), slot),
            Log::Monitors(slot) => ("monitors".into(), slot),
            Log::Directory(slot, directory) => (format!("directory-{directory}"), slot),
        };
        let name = if slot.0 == 0 { name } else { format!("network-{slot}-{name}") };
        format!("nearway.{}.store.{name}.{suffix}", self.cluster)
    }
}

/// Keeps lower-case letters, digits and `-`, and writes other bytes as `_` and two hex digits. The empty text is `_`.
fn escape(text: &str) -> String {
    let escape = |byte: u8| match byte {
        b'a'..=b'z' | b'0'..=b'9' | b'-' => char::from(byte).to_string(),
        _ => format!("_{byte:02x}"),
    };
    if text.is_empty() { "_".into() } else { text.bytes().map(escape).collect() }
}

fn unescape(token: &str) -> Option<String> {
    let mut parts = token.split('_');
    let mut bytes = Vec::from(parts.next()?);
    for part in parts.filter(|part| !part.is_empty()) {
        let (hex, plain) = part.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(hex, 16).ok()?);
        bytes.extend(plain.bytes());
    }
    String::from_utf8(bytes).ok().filter(|text| escape(text) == token)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_has_one_name_and_comes_back_from_it() {
        for (text, token) in [("porto-2", "porto-2"), ("São", "_53_c3_a3o"), ("_ .*>", "_5f_20_2e_2a_3e"), ("", "_")] {
            assert_eq!((escape(text).as_str(), unescape(token).as_deref()), (token, Some(text)));
        }
        for foreign in ["A", "_61", "_5", "_ff", "__", "_é1", "_+1"] {
            assert_eq!(unescape(foreign), None, "{foreign}");
        }
    }
}
