//! An object as it is written in JSON or MessagePack, alone or as a row of many.

use jiff::tz::TimeZone;
use nearway_map::Name;
use nearway_protocol::{Error, NextChange, NextFree, ObjectEdit, PropsChange, PropsEdit, Result, Value};

use crate::http::body::Object;
use crate::http::fields::{self, Id, TimeField, nullable, with_location};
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
    }
}

with_location! {
    #[schemars(rename = "NextChange")]
    struct NextFields {
        #[serde(default, deserialize_with = "number::real")]
        delay: Option<f64>,
    }
}

impl NextFields {
    fn read(&self) -> Result<NextChange> {
        let place = fields::required(self.location())?.into();
        let delay = validate::driving_time("delay", self.delay.unwrap_or(0.0), validate::MAX_DELAY_SECONDS)?;
        Ok(NextChange::Set(Box::new(NextFree { place, delay })))
    }
}

impl ObjectFields {
    /// The change that a `PATCH` with these fields makes.
    pub fn into_edit(self, id: Name, zone: &TimeZone) -> Result<ObjectEdit> {
        let place = self.location()?.map(Into::into);
        let next = self.next.map(|next| next.map_or(Ok(NextChange::Clear), |next| next.0.read()));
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
