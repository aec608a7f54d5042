//! Postern without sockets: a request in, a response out. The only place that knows every route.

mod admit;
mod current;
mod double_click;
mod headers;
mod openapi;
mod pipeline;
mod postern;
mod route;
mod router;
mod snapshot;
mod streams;
mod table;

pub use pipeline::LARGEST_BODY;
pub use postern::{Builder, Postern};
