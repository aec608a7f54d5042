//! Postern as a library, asked without a socket.

use std::io::Read;

use postern::{Builder, Config, Postern};

use crate::support::{Reply, Site};

pub fn builder(site: &Site) -> Builder {
    Postern::builder(
        Config::from_toml(&std::fs::read_to_string(site.path("postern.toml")).unwrap(), site.path(".")).unwrap(),
    )
}

pub fn ask(postern: &Postern, request: http::Request<&[u8]>) -> Reply {
    let (head, mut body) = postern.handle(request, [127, 0, 0, 1].into()).into_parts();
    let mut text = String::new();
    body.read_to_string(&mut text).unwrap();
    Reply { status: head.status.as_u16(), headers: head.headers, text }
}
