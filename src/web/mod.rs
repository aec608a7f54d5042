//! HTTP as handlers see it: a request that is already parsed, and ways to answer. No sockets.

mod body;
mod call;
pub mod csrf;
mod fields;
pub mod reply;

pub use body::Body;
pub use call::Call;
pub use fields::Fields;

/// An answer, as [`Postern::handle`](crate::Postern::handle) and product handlers give it.
pub type Response = http::Response<Body>;

/// The limits on a request's head, which both engines and `handle` enforce.
pub const LARGEST_HEAD: usize = 64 * 1024;
pub const MOST_HEADERS: usize = 200;
