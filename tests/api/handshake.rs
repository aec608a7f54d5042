//! The console handshake, on both engines.

use crate::support::{ENGINES, Site};

#[test]
fn a_mailed_code_leads_to_a_working_token() {
    for engine in ENGINES {
        let server = Site::new(&format!("server.engine = '{engine}'")).serve();
        server.add_user("ada@example.com", "owner");
        let me = server.get("/api/v1/me").by(&server.console_token("ada@example.com")).send().expect(200);
        assert_eq!([me.field("email"), me.field("authMethod")], ["ada@example.com", "console"]);
        server.stop();
    }
}
