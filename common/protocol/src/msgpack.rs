//! Decodes the MessagePack that `rmp-serde` writes, with named fields or with fields by position.
//!
//! The decoder of `rmp-serde` generates code for every kind of value in every type, which made a third of the server's
//! own code and of its build time. This one reads tokens in one shared function, and generates only what a type asks for.

use rmp::Marker;
use serde::de::value::{BorrowedStrDeserializer, Error};
use serde::de::{
    DeserializeSeed, EnumAccess, Error as _, IgnoredAny, MapAccess, SeqAccess, Unexpected, VariantAccess, Visitor,
};
use serde::{Deserialize, Deserializer};

/// Deeper than any message or request, and shallow enough for any stack.
const MAX_DEPTH: u8 = 32;

/// Decodes the value at the start of `input`, and advances past it.
pub fn read<'de, T: Deserialize<'de>>(input: &mut &'de [u8]) -> Result<T, Error> {
    let mut decoder = Decoder::new(input);
    T::deserialize(&mut decoder).inspect(|_| *input = decoder.rest)
}

/// The same for structs that are arrays of their fields. Any fields beyond those known are skipped.
pub fn read_compact<'de, T: Deserialize<'de>>(input: &mut &'de [u8]) -> Result<T, Error> {
    let mut decoder = Decoder::<true> { rest: input, depth: 0 };
    T::deserialize(&mut decoder).inspect(|_| *input = decoder.rest)
}

pub struct Decoder<'de, const IS_COMPACT: bool = false> {
    rest: &'de [u8],
    depth: u8,
}

/// A scalar, or the start of a container with its length.
enum Token<'de> {
    Scalar(Unexpected<'de>),
    Array(usize),
    Map(usize),
}

impl<'de> Decoder<'de> {
    pub fn new(input: &'de [u8]) -> Self {
        Self { rest: input, depth: 0 }
    }
}

impl<'de, const IS_COMPACT: bool> Decoder<'de, IS_COMPACT> {
    fn take(&mut self, length: usize) -> Result<&'de [u8], Error> {
        self.rest.split_off(..length).ok_or_else(|| Error::custom("the data ends within a value"))
    }

    /// A big-endian integer of that many bytes.
    fn unsigned(&mut self, bytes: usize) -> Result<u64, Error> {
        Ok(self.take(bytes)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    fn token(&mut self) -> Result<Token<'de>, Error> {
        use Marker as M;
        let byte = self.take(1)?[0];
        // The markers of one kind are consecutive, and each has twice the width of the one before.
        let width = |first: Marker| 1_usize << (byte - first.to_u8());
        let text = |bytes| str::from_utf8(bytes).map_or(Unexpected::Bytes(bytes), Unexpected::Str);
        Ok(Token::Scalar(match Marker::from_u8(byte) {
            M::Null => Unexpected::Unit,
            marker @ (M::True | M::False) => Unexpected::Bool(marker == M::True),
            M::FixPos(value) => Unexpected::Unsigned(value.into()),
            M::FixNeg(value) => Unexpected::Signed(value.into()),
            M::U8 | M::U16 | M::U32 | M::U64 => Unexpected::Unsigned(self.unsigned(width(M::U8))?),
            M::I8 | M::I16 | M::I32 | M::I64 => {
                let unused = 64 - 8 * width(M::I8);
                Unexpected::Signed((self.unsigned(width(M::I8))? << unused) as i64 >> unused)
            }
            M::F32 => Unexpected::Float(f32::from_bits(self.unsigned(4)? as u32).into()),
            M::F64 => Unexpected::Float(f64::from_bits(self.unsigned(8)?)),
            M::FixStr(length) => text(self.take(length.into())?),
            M::Str8 | M::Str16 | M::Str32 => text(self.sized(width(M::Str8), 0)?),
            M::Bin8 | M::Bin16 | M::Bin32 => Unexpected::Bytes(self.sized(width(M::Bin8), 0)?),
            M::FixArray(length) => return Ok(Token::Array(length.into())),
            M::Array16 | M::Array32 => return Ok(Token::Array(self.unsigned(2 * width(M::Array16))? as usize)),
            M::FixMap(length) => return Ok(Token::Map(length.into())),
            M::Map16 | M::Map32 => return Ok(Token::Map(self.unsigned(2 * width(M::Map16))? as usize)),
            M::Ext8 | M::Ext16 | M::Ext32 => {
                self.sized(width(M::Ext8), 1).map(|_| Unexpected::Other("an extension"))?
            }
            M::Reserved => return Err(Error::custom("the byte 0xc1 begins no value")),
            _ => self.take(1 + width(M::FixExt1)).map(|_| Unexpected::Other("an extension"))?,
        }))
    }

    /// Reads a length of that `width`, and then takes `extra` bytes more than it says.
    fn sized(&mut self, width: usize, extra: usize) -> Result<&'de [u8], Error> {
        self.unsigned(width).and_then(|length| self.take((length as usize).saturating_add(extra)))
    }

    fn nested<T>(
        &mut self,
        left: usize,
        visit: impl FnOnce(&mut Items<'_, 'de, IS_COMPACT>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.depth += 1;
        let mut items = Items { decoder: self, left };
        let value = if items.decoder.depth > MAX_DEPTH {
            Err(Error::custom("depth limit exceeded"))
        } else {
            visit(&mut items)
        }?;
        items.decoder.depth -= 1;
        if items.left == 0 { Ok(value) } else { Err(Error::custom("a value has too many items")) }
    }
}

fn mismatch(token: Token<'_>, expected: &dyn serde::de::Expected) -> Error {
    let found = match token {
        Token::Scalar(scalar) => scalar,
        Token::Array(_) => Unexpected::Seq,
        Token::Map(_) => Unexpected::Map,
    };
    Error::invalid_type(found, expected)
}

/// Defines methods of a deserializer that accept only some tokens.
macro_rules! accept {
    ($self:ident, $visitor:ident; $([$($method:ident $(($($unused:ty),*))?)+] $arms:tt)*) => {
        $($(accept!(@one $self, $visitor, $method, [$($($unused),*)?], $arms);)+)*
    };
    (@one $self:ident, $visitor:ident, $method:ident, [$($unused:ty),*], {$($token:pat => $visit:expr,)*}) => {
        fn $method<V: Visitor<'de>>($self, $(_: $unused,)* $visitor: V) -> Result<V::Value, Error> {
            match $self.token()? {
                $($token => $visit,)*
                other => Err(mismatch(other, &$visitor)),
            }
        }
    };
}

type Names = &'static [&'static str];

impl<'de, const IS_COMPACT: bool> Deserializer<'de> for &mut Decoder<'de, IS_COMPACT> {
    type Error = Error;

    accept! { self, visitor;
        [deserialize_any deserialize_bool] {
            Token::Scalar(Unexpected::Unit) => visitor.visit_unit(),
            Token::Scalar(Unexpected::Bool(value)) => visitor.visit_bool(value),
            Token::Scalar(Unexpected::Unsigned(value)) => visitor.visit_u64(value),
            Token::Scalar(Unexpected::Signed(value)) => visitor.visit_i64(value),
            Token::Scalar(Unexpected::Float(value)) => visitor.visit_f64(value),
            Token::Scalar(Unexpected::Str(text)) => visitor.visit_borrowed_str(text),
            Token::Scalar(Unexpected::Bytes(bytes)) => visitor.visit_borrowed_bytes(bytes),
            Token::Array(length) => self.nested(length, |items| visitor.visit_seq(items)),
            Token::Map(length) => self.nested(length, |items| visitor.visit_map(items)),
        }
        [deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_f32
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_f64] {
            Token::Scalar(Unexpected::Unsigned(value)) => visitor.visit_u64(value),
            Token::Scalar(Unexpected::Signed(value)) => visitor.visit_i64(value),
            Token::Scalar(Unexpected::Float(value)) => visitor.visit_f64(value),
        }
        [deserialize_str deserialize_string deserialize_char deserialize_bytes deserialize_byte_buf] {
            Token::Scalar(Unexpected::Str(text)) => visitor.visit_borrowed_str(text),
            Token::Scalar(Unexpected::Bytes(bytes)) => visitor.visit_borrowed_bytes(bytes),
        }
        [deserialize_unit deserialize_unit_struct(&str)] {
            Token::Scalar(Unexpected::Unit) | Token::Array(0) => visitor.visit_unit(),
        }
        [deserialize_seq deserialize_tuple(usize) deserialize_tuple_struct(&str, usize)] {
            Token::Array(length) => self.nested(length, |items| visitor.visit_seq(items)),
        }
        [deserialize_map] {
            Token::Map(length) => self.nested(length, |items| visitor.visit_map(items)),
        }
        [deserialize_enum(&str, Names)] {
            Token::Scalar(Unexpected::Str(name)) => visitor.visit_enum(BorrowedStrDeserializer::new(name)),
            Token::Map(1) => self.nested(1, |items| visitor.visit_enum(items)),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: Names, visitor: V) -> Result<V::Value, Error> {
        if !IS_COMPACT {
            self.deserialize_map(visitor)
        } else {
            match self.token()? {
                Token::Array(length) => self.nested(length, |items| {
                    let value = visitor.visit_seq(&mut *items)?;
                    while items.next_element::<IgnoredAny>()?.is_some() {}
                    Ok(value)
                }),
                other => Err(mismatch(other, &visitor)),
            }
        }
    }

    /// Some encoders write all text as bytes.
    fn deserialize_identifier<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_borrowed_str(<&str>::deserialize(self)?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let Some(rest) = self.rest.strip_prefix(&[Marker::Null.to_u8()]) else { return visitor.visit_some(self) };
        self.rest = rest;
        visitor.visit_none()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        let mut left = 1_u64;
        while left > 0 {
            left = (left - 1).saturating_add(match self.token()? {
                Token::Scalar(_) => 0,
                Token::Array(length) => length as u64,
                Token::Map(length) => 2 * length as u64,
            });
        }
        visitor.visit_unit()
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// The rest of an array or a map.
struct Items<'a, 'de, const IS_COMPACT: bool> {
    decoder: &'a mut Decoder<'de, IS_COMPACT>,
    left: usize,
}

impl<'de, const IS_COMPACT: bool> SeqAccess<'de> for Items<'_, 'de, IS_COMPACT> {
    type Error = Error;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>, Error> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        seed.deserialize(&mut *self.decoder).map(Some)
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.left.min(self.decoder.rest.len()))
    }
}

impl<'de, const IS_COMPACT: bool> MapAccess<'de> for Items<'_, 'de, IS_COMPACT> {
    type Error = Error;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, Error> {
        self.next_element_seed(seed)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
        seed.deserialize(&mut *self.decoder)
    }
}

/// A variant with fields is a map of one entry.
impl<'de, const IS_COMPACT: bool> EnumAccess<'de> for &mut Items<'_, 'de, IS_COMPACT> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self), Error> {
        self.left = 0;
        Ok((seed.deserialize(&mut *self.decoder)?, self))
    }
}

impl<'de, const IS_COMPACT: bool> VariantAccess<'de> for &mut Items<'_, 'de, IS_COMPACT> {
    type Error = Error;

    fn unit_variant(self) -> Result<(), Error> {
        <()>::deserialize(&mut *self.decoder)
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Error> {
        seed.deserialize(&mut *self.decoder)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Error> {
        self.decoder.deserialize_seq(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, fields: Names, visitor: V) -> Result<V::Value, Error> {
        self.decoder.deserialize_struct("", fields, visitor)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    #[test]
    fn values_of_every_width_are_read_as_written_and_refused_when_cut_off() {
        let integers = (0..63).flat_map(|bits| [1_i64 << bits, (1 << bits) - 1, -1 << bits, (-1 << bits) - 1]);
        let sized = [0, 15, 16, 31, 32, 255, 256, 65_535, 65_536].into_iter().flat_map(|length| {
            [json!("x".repeat(length)), json!(vec![0; length]), (0..length).map(|key| (key.to_string(), 1)).collect()]
        });
        for value in integers.map(Value::from).chain(sized).chain([json!([null, true, false, -0.1, u64::MAX])]) {
            let bytes = rmp_serde::to_vec(&value).unwrap();
            let (mut decoded, mut skipped) = (&bytes[..], &bytes[..]);
            assert!(read::<Value>(&mut decoded) == Ok(value) && read::<IgnoredAny>(&mut skipped).is_ok());
            assert!(decoded.is_empty() && skipped.is_empty());
            assert!(read::<Value>(&mut &bytes[..bytes.len() - 1]).is_err());
        }
    }

    #[test]
    fn floats_of_32_bits_are_read_extensions_are_skipped_and_deep_nesting_is_refused() {
        assert_eq!(read(&mut &b"\xca\x3f\xc0\0\0"[..]), Ok(1.5));
        let extensions = b"\x93\xd6\xff\0\0\0\0\xc7\x02\x01\0\0\x07";
        assert_eq!(read(&mut &extensions[..]), Ok((IgnoredAny, IgnoredAny, 7)));
        assert!(read::<Value>(&mut &extensions[..]).is_err() && read::<Value>(&mut &[0x91; 99_999][..]).is_err());
    }
}
