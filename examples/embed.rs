//! Postern inside a tiny_http program, with a product of the program's own.
//!
//! After one `postern dev`: `cargo run --example embed -- .postern-dev/postern.toml 127.0.0.1:8787`

use postern::http::Method;
use postern::{Config, Error, Postern, Product};
use serde_json::json;

const TENANTS: [&str; 2] = ["acme", "globex"];

fn tenants() -> Product {
    Product::new("tenant").endpoint(Method::GET, "/tenants", "read", |_| postern::json(&TENANTS)).endpoint(
        Method::GET,
        "/tenants/:id",
        "read",
        |request| match request.param("id") {
            id if TENANTS.contains(&id) => postern::json(&json!({ "id": id, "viewedBy": request.caller().email() })),
            _ => Err(Error::not_found("Tenant not found")),
        },
    )
}

fn main() -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let mut args = std::env::args().skip(1);
    let (file, address) = args.next().zip(args.next()).ok_or("usage: embed CONFIG ADDRESS")?;
    let postern = Postern::builder(Config::load(file)?).register_product(tenants()).build()?;
    let server = tiny_http::Server::http(address)?;
    println!("listening on http://{}", server.server_addr());
    std::thread::scope(|scope| {
        for request in server.incoming_requests() {
            scope.spawn(|| {
                let ours = postern.handle_tiny_http(request)?;
                let page = tiny_http::Response::from_string(format!("The program's own {}\n", ours.url()));
                ours.respond(page).ok()
            });
        }
    });
    Ok(())
}
