//! `init` and `dev`.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};

use serde_json::json;
use sha2::{Digest, Sha256};

use crate::support::{CONSOLE, Mail, Server, Site, eventually};

fn init(url: &str) -> [&str; 7] {
    ["init", "--dir", "new", "--public-url", url, "--owner", "Ada@Example.com"]
}

#[test]
fn init_writes_a_working_installation_keeps_only_the_hash_and_never_overwrites() {
    let site = Site::new("");
    site.run(&init("http://auth.example.com")).expect_failure(78, "INSECURE_PUBLIC_URL");
    assert!(!site.path("new").exists());

    let shown = site.ok(&init("https://auth.example.com"));
    let secret = format!("sha256:{}\n", hex::encode(Sha256::digest(shown.rsplit(' ').next().unwrap())));
    site.run(&init("https://other.example.com")).expect_failure(1, "never overwrites");
    assert_eq!(fs::read_to_string(site.path("new/secret")).unwrap(), secret);
    let modes = ["new/secret", "new/data", "new/data/postern.db"]
        .map(|name| site.path(name).metadata().unwrap().mode() & 0o777);
    assert_eq!(modes, [0o600, 0o700, 0o600]);
    let owner = &site.list(&["--config", "new/postern.toml", "user", "list"])[0];
    assert_eq!([&owner["email"], &owner["role"]], ["ada@example.com", "owner"]);

    let text = fs::read_to_string(site.path("new/postern.toml")).unwrap();
    let is_setting = |line: &&str| line.starts_with(['[', ']', ' ']) || line.split(' ').nth(1) == Some("=");
    let uncommented = text.lines().map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line));
    site.write("new/postern.toml", uncommented.filter(|line| !line.starts_with("tls_")).collect::<Vec<_>>().join("\n"));
    site.write("new/smtp-password", "hunter2");
    site.ok(&["check", "--config", "new/postern.toml"]);
}

#[test]
fn dev_runs_with_no_set_up_and_prints_the_mail() {
    let start = |site: Site, more: &[&str]| {
        let command = site.command(&[&["dev", "--listen", "127.0.0.1:0"], more].concat());
        Server::start(site, command)
    };
    let init =
        |server: &Server| server.post(&format!("{CONSOLE}/session/init")).json(&json!({ "email": "dev@localhost" }));
    let server = start(Site::new(""), &[]);
    let started = init(&server).header("origin", "http://localhost:3000").send().expect(200);
    assert_eq!(started.header("access-control-allow-origin"), Some("http://localhost:3000"));
    let printed = eventually("the mail", || Some(server.log()).filter(|log| log.contains("event=mail_sent")));
    let mail = Mail::parse(&printed[printed.find("To: ").unwrap()..]);
    server.post(&format!("{CONSOLE}/session/verify")).json(&mail.answer()).send().expect(200);

    let server = start(server.stop(), &["--auto-approve"]);
    assert!(server.log().contains(&format!("curl -s http://{}{CONSOLE}/session/init", server.address)));
    let link = server.ok(&["login-link", "dev@localhost", "--config", ".postern-dev/postern.toml"]);
    assert!(link.starts_with(&format!("http://{}/", server.address)), "{link}");
    let token = init(&server).send().field("sessionToken");
    assert_eq!(server.get("/api/v1/me").bearer(&token).send().field("role"), "owner");
}

#[test]
fn dev_refuses_other_addresses_and_a_production_folder() {
    let site = Site::new("");
    site.run(&["dev", "--listen", "0.0.0.0:0"]).expect_failure(78, "only on loopback");
    site.run(&["dev", "--listen", "127.0.0.1:0", "--dir", "."]).expect_failure(78, "not a development config");
}

/// Run by anyone else, the folder stays that user's own, and so do the files.
#[test]
fn what_root_creates_belongs_to_the_owner_of_the_folder() {
    let site = Site::new("").on_sqlite();
    if rustix::process::geteuid().is_root() {
        for name in [".", "secret"] {
            chown(site.path(name), Some(12345), Some(12345)).unwrap();
        }
    }
    for args in [&["user", "add", "ada@example.com"][..], &["mail", "test", "ada@example.com"], &["secret", "rotate"]] {
        site.ok(args);
    }
    let server = site.serve();
    let owner_of = |name| server.path(name).metadata().unwrap().uid();
    for name in ["secret", "data", "data/outbox", "data/postern.db", "data/postern.db-wal", "data/postern.db-shm"] {
        assert_eq!(owner_of(name), owner_of("."), "{name}");
    }
}

#[test]
fn strict_init_turns_on_what_check_otherwise_lists_as_off() {
    let site = Site::new("");
    let listed = |dir: &str, flags: &[&str]| {
        site.ok(&[
            &["init", "--dir", dir, "--public-url", "https://auth.example.com", "--owner", "a@example.com"],
            flags,
        ]
        .concat());
        let checked = site.run(&["check", "--config", &format!("{dir}/postern.toml")]);
        assert_eq!(checked.code, 0);
        let off: Vec<String> =
            checked.stderr.lines().filter_map(|line| line.strip_prefix("  ")).map(String::from).collect();
        (off, std::fs::read_to_string(site.path(&format!("{dir}/postern.toml"))).unwrap())
    };
    let ((off, plain), (none, strict)) = (listed("plain", &[]), listed("strict", &["--strict"]));
    assert_eq!((off.len(), none.len()), (8, 0));
    let strict: toml::Table = strict.parse().unwrap();
    for setting in off {
        let (section, line) = setting.split_once('.').unwrap();
        let (key, value) = line.split_once(" = ").unwrap();
        assert!(plain.contains(&format!("\n# {line}")) && strict[section][key].to_string() == value, "{setting}");
    }
}

#[test]
fn dev_moves_its_address_however_the_file_quotes_it() {
    let site = Site::new("");
    site.write(
        "postern.toml",
        "environment = 'development'\nlisten = '127.0.0.1:1' # mine\npublic_url = '''http://localhost:1'''\n",
    );
    let command = site.command(&["dev", "--dir", ".", "--listen", "localhost:0"]);
    let server = Server::start(site, command);
    let (text, port) = (fs::read_to_string(server.path("postern.toml")).unwrap(), server.address.port());
    assert!(
        text.ends_with(&format!("\"127.0.0.1:{port}\" # mine\npublic_url = \"http://localhost:{port}\"\n")),
        "{text}"
    );
}
