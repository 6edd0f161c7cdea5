//! An object as it is written in JSON or MessagePack, alone or as a row of many.

use jiff::tz::TimeZone;
use nearway_map::Name;
use nearway_protocol::{Error, NextChange, NextFree, ObjectEdit, PropsChange, PropsEdit, Result, Value, Wait};

use crate::http::body::Object;
use crate::http::fields::{Id, Ignored, TimeField, nullable, with_location};
use crate::http::number;
use crate::http::views::PropsSchema;
use crate::service::validate;

with_location! {
    #[schemars(rename = "ObjectChange")]
    pub struct ObjectFields {
        pub id: Option<Id>,
        time: Option<TimeField>,
        #[serde(default, deserialize_with = "nullable")]
        /// In a `PATCH` or a row they merge by key, and `null` removes one or all.
        #[schemars(with = "Option<PropsSchema<Option<Value>>>")]
        props: Option<Option<PropsEdit>>,
        #[serde(default, deserialize_with = "nullable")]
        next: Option<Option<Box<Object<NextFields>>>>,
        #[serde(rename = "snapped")]
        _snapped: Option<Ignored>,
        #[serde(rename = "claim")]
        _claim: Option<Ignored>,
        #[serde(rename = "off_road")]
        _off_road: Option<Ignored>,
        #[serde(rename = "stale")]
        _stale: Option<Ignored>,
        #[serde(rename = "zones")]
        _zones: Option<Ignored>,
        #[serde(rename = "since")]
        _since: Option<Ignored>,
    }
}

with_location! {
    #[schemars(rename = "NextChange")]
    struct NextFields {
        #[serde(default, deserialize_with = "number::real")]
        delay: Option<f64>,
        at: Option<TimeField>,
    }
}

impl NextFields {
    /// `at` wins, since a listing has the `delay` that is left beside it.
    fn read(&self, zone: &TimeZone) -> Result<NextChange> {
        let wait = match &self.at {
            Some(at) => Wait::Until(at.moment(zone).map_err(|error| error.within("`at`"))?),
            None => Wait::For(validate::driving_time("delay", self.delay.unwrap_or(0.0), validate::MAX_DELAY_SECONDS)?),
        };
        match self.location()? {
            Some(place) => Ok(NextChange::Set(Box::new(NextFree { place: place.into(), wait }))),
            None if self.at.is_some() || self.delay.is_some() => Ok(NextChange::SetWait(wait)),
            None => Err(validate::missing_location()),
        }
    }
}

impl ObjectFields {
    /// The change that a `PATCH` with these fields makes.
    pub fn into_edit(self, id: Name, zone: &TimeZone) -> Result<ObjectEdit> {
        let place = self.location()?.map(Into::into);
        let next = self.next.map(|next| next.map_or(Ok(NextChange::Clear), |next| next.0.read(zone)));
        Ok(ObjectEdit {
            row: 0,
            id,
            time: self.time.map(|time| time.read(zone)).transpose()?,
            place,
            accuracy: self.accuracy.map(|metres| metres as f32),
            props: self.props.map(|props| props.map_or(PropsChange::Replace(PropsEdit::default()), PropsChange::Merge)),
            next: next.transpose().map_err(|error| error.within("`next`"))?,
        })
    }

    pub fn into_row(mut self, zone: &TimeZone) -> Result<ObjectEdit> {
        let id = self.id.take().ok_or_else(|| Error::invalid("the row has no `id`"))?;
        self.into_edit(id.0, zone)
    }
}
