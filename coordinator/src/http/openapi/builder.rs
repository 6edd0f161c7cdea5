//! Builds a route's OpenAPI operation, beside its handler.
//! The schemas come from the types that the handler decodes and encodes.

use nearway_protocol::Code;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::glossary;
use crate::http::views::Problem;

pub type Describe = fn(&mut OperationBuilder) -> &mut OperationBuilder;

const MERGE_PATCH: &str = "ObjectMergePatch";
/// Any request may end in these.
const ALWAYS: [Code; 5] =
    [Code::InvalidRequest, Code::Forbidden, Code::Overloaded, Code::Internal, Code::ShardUnavailable];

/// Describes one route after another, and gathers the schemas that they name.
pub struct OperationBuilder {
    requests: SchemaGenerator,
    replies: SchemaGenerator,
    operation: Value,
    codes: Vec<Code>,
    /// The schema of errors, on a route that has another than a problem's.
    refusal: Option<Schema>,
}

impl Default for OperationBuilder {
    fn default() -> Self {
        let settings = SchemaSettings::draft2020_12().with(|it| it.definitions_path = "/components/schemas".into());
        let (requests, replies) = (settings.clone().for_deserialize().into(), settings.for_serialize().into());
        Self { requests, replies, operation: Value::Null, codes: Vec::new(), refusal: None }
    }
}

impl OperationBuilder {
    pub fn summary(&mut self, summary: &str) -> &mut Self {
        self.operation["summary"] = summary.into();
        self
    }

    /// `examples` is an object with a value for some of them.
    pub fn params<T: JsonSchema>(&mut self, examples: Value) -> &mut Self {
        let mut all = T::json_schema(&mut self.requests).to_value();
        glossary::annotate(&mut all, glossary::Null::Never);
        for (name, schema) in all["properties"].as_object().into_iter().flatten() {
            let is_required = all["required"].as_array().is_some_and(|names| names.iter().any(|it| it == name));
            self.param("query", name, is_required, schema.clone(), examples.get(name).cloned());
        }
        self
    }

    /// The same for a route on which `limit=` and the like mean that there is none.
    pub fn params_without_blanks<T: JsonSchema>(&mut self, examples: Value) -> &mut Self {
        let params = self.params::<T>(examples).operation["parameters"].as_array_mut().into_iter().flatten();
        params.filter(|it| it["required"] == false).for_each(|it| it["allowEmptyValue"] = true.into());
        self
    }

    pub fn keep_params(&mut self, is_kept: impl Fn(&str) -> bool) -> &mut Self {
        let keep = |param: &Value| param["in"] == "path" || param["name"].as_str().is_some_and(&is_kept);
        self.operation["parameters"].as_array_mut().into_iter().for_each(|params| params.retain(keep));
        self
    }

    pub(super) fn param(&mut self, place: &str, name: &str, required: bool, mut schema: Value, example: Option<Value>) {
        let description = schema.as_object_mut().and_then(|schema| schema.remove("description"));
        let mut param =
            json!({"name": name, "in": place, "description": description, "required": required, "schema": schema});
        if let Some(example) = example {
            param["example"] = example;
        }
        match &mut self.operation["parameters"] {
            Value::Array(params) => params.push(param),
            none => *none = json!([param]),
        }
    }

    /// In JSON or MessagePack.
    pub fn body<T: JsonSchema>(&mut self, example: Value) -> &mut Self {
        let schema = self.requests.subschema_for::<T>();
        self.content("application/json", json!({"schema": schema, "example": example}))
            .content("application/msgpack", json!({"schema": schema}))
    }

    pub fn text_body(&mut self, media: &str, example: &str) -> &mut Self {
        self.content(media, json!({"schema": {"type": "string"}, "example": example}))
    }

    /// For the generators of clients that know no text types.
    pub fn file_body(&mut self) -> &mut Self {
        self.content("application/octet-stream", json!({"schema": {"type": "string", "format": "binary"}}))
    }

    /// An object's change, with the `null` that [`with_merge_patch`] takes out of the other media types.
    pub fn merge_patch_body(&mut self) -> &mut Self {
        let schema = json!({"$ref": format!("#/components/schemas/{MERGE_PATCH}")});
        self.content("application/merge-patch+json", json!({"schema": schema, "example": {"next": null}}))
    }

    pub fn body_note(&mut self, description: &str) -> &mut Self {
        self.operation["requestBody"]["description"] = description.into();
        self
    }

    fn content(&mut self, media: &str, content: Value) -> &mut Self {
        self.operation["requestBody"]["content"][media] = content;
        self.errors(&[Code::TooLarge, Code::UnsupportedMediaType])
    }

    pub fn reply<T: JsonSchema>(&mut self) -> &mut Self {
        self.reply_as::<T>(200, "Success")
    }

    pub fn reply_as<T: JsonSchema>(&mut self, status: u16, description: &str) -> &mut Self {
        let schema = json!({"schema": self.replies.subschema_for::<T>()});
        let content = json!({"application/json": schema, "application/msgpack": schema});
        self.response(status, json!({"description": description, "content": content}))
    }

    pub fn json_reply<T: JsonSchema>(&mut self) -> &mut Self {
        let content = json!({"application/json": {"schema": self.replies.subschema_for::<T>()}});
        self.response(200, json!({"description": "Success", "content": content}))
    }

    pub fn refuses_as<T: JsonSchema>(&mut self) -> &mut Self {
        self.refusal = Some(self.replies.subschema_for::<T>());
        self
    }

    pub fn text_reply(&mut self, media: &[&str], description: &str) -> &mut Self {
        let content: Map<_, _> = media.iter().map(|&media| (media.to_owned(), json!({}))).collect();
        self.response(200, json!({"description": description, "content": content}))
    }

    pub fn no_reply(&mut self) -> &mut Self {
        self.response(204, json!({"description": "Done"}))
    }

    fn response(&mut self, status: u16, response: Value) -> &mut Self {
        self.operation["responses"][status.to_string()] = response;
        self
    }

    pub fn errors(&mut self, codes: &[Code]) -> &mut Self {
        self.codes.extend(codes);
        self
    }

    /// For a route that looks for a location on the map.
    pub fn locates(&mut self) -> &mut Self {
        self.errors(&[Code::OffRoad, Code::UnknownNode, Code::UnknownRoad])
    }

    /// The operation that was described since the last call.
    pub(super) fn finish(&mut self) -> Value {
        let (own, refusal) = (std::mem::take(&mut self.codes), self.refusal.take());
        let codes: Vec<_> = Code::ALL.iter().filter(|code| own.contains(code) || ALWAYS.contains(code)).collect();
        for same in codes.chunk_by(|a, b| a.http_status() == b.http_status()) {
            let names = same.iter().map(|code| format!("`{}`", code.name())).collect::<Vec<_>>().join(", ");
            let (description, content) = match &refusal {
                Some(schema) => ("Refused".into(), json!({"application/json": {"schema": schema}})),
                None => {
                    (names, json!({"application/problem+json": {"schema": self.replies.subschema_for::<Problem>()}}))
                }
            };
            let mut response = json!({"description": description, "content": content});
            if same[0].is_transient() {
                response["headers"]["Retry-After"] = json!({"required": true, "schema": {"type": "integer"}});
            }
            self.response(same[0].http_status(), response);
        }
        self.operation.take()
    }

    pub(super) fn into_schemas(mut self) -> Map<String, Value> {
        let (mut requests, mut replies) = (self.requests.take_definitions(true), self.replies.take_definitions(true));
        requests.values_mut().for_each(|schema| glossary::annotate(schema, glossary::Null::Anywhere));
        replies.values_mut().for_each(|schema| glossary::annotate(schema, glossary::Null::IfRequired));
        let clash = requests.iter().find(|&(name, schema)| replies.get(name).is_some_and(|other| other != schema));
        assert!(clash.is_none(), "a request and a reply must not share a name: {clash:?}");
        with_merge_patch(requests).into_iter().chain(replies).collect()
    }
}

/// Generated clients may send `null` for any unset field that allows it. Where `null` erases, only the schema of a merge
/// patch therefore shows it.
fn with_merge_patch(mut requests: Map<String, Value>) -> Map<String, Value> {
    let change = &mut requests["ObjectChange"];
    let merge_patch = change.clone();
    ["props", "next"].into_iter().for_each(|name| glossary::drop_null(&mut change["properties"][name]));
    requests.insert(MERGE_PATCH.into(), merge_patch);
    requests
}
