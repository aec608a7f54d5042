//! The manual's links lead somewhere, its config blocks, commands and test names are real, and it has every key and route.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{SECRET, Site};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn files_in(folder: &str, extension: &str) -> Vec<(PathBuf, String)> {
    let files = fs::read_dir(Path::new(ROOT).join(folder)).unwrap().map(|file| file.unwrap().path());
    files
        .filter(|file| file.extension().is_some_and(|own| own == extension))
        .map(|file| (file.clone(), fs::read_to_string(file).unwrap()))
        .collect()
}

fn read(file: &str) -> String {
    fs::read_to_string(Path::new(ROOT).join(file)).unwrap()
}

fn in_backticks(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// For each row of a table: the heading above it, the first cell of the table's head, and its own first cell.
fn first_cells(page: &str) -> Vec<[&str; 3]> {
    let (mut heading, mut head, mut cells) = ("", None, Vec::new());
    for line in page.lines() {
        heading = if line.starts_with('#') { line } else { heading };
        match (line.strip_prefix('|').and_then(|row| row.split('|').next()), head) {
            (Some(cell), Some(head)) => cells.push([heading, head, cell]),
            (cell, _) => head = cell.map(str::trim),
        }
    }
    cells
}

#[track_caller]
fn assert_each_stands_once(listed: Vec<String>, real: &BTreeSet<String>) {
    let mut seen = BTreeSet::new();
    let twice = Vec::from_iter(listed.into_iter().filter(|name| !seen.insert(name.clone())));
    let (missing, invented) = (Vec::from_iter(real.difference(&seen)), Vec::from_iter(seen.difference(real)));
    assert_eq!((twice.len(), missing.len(), invented.len()), (0, 0, 0), "{twice:?} {missing:?} {invented:?}");
}

fn pages() -> Vec<(PathBuf, String)> {
    [files_in(".", "md"), files_in("docs", "md"), files_in("docs/guides", "md")].concat()
}

fn blocks(language: &str) -> Vec<String> {
    let in_page = |text: &str| {
        Vec::from_iter(
            text.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned()),
        )
    };
    pages().iter().flat_map(|(_, text)| in_page(text)).collect()
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let as_anchor = |heading: &str| {
        heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-")
            .replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    for (page, text) in pages() {
        for link in
            text.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()).filter(|link| !link.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let file = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || {
                fs::read_to_string(&file)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && as_anchor(line) == anchor)
            };
            assert!(file.exists() && (anchor.is_empty() || has_heading()), "{}: {link}", page.display());
        }
    }
}

#[test]
fn every_config_block_is_accepted() {
    let pair = rcgen::generate_simple_self_signed(["auth.example.com".into()]).unwrap();
    let configs = blocks("toml");
    assert!(configs.len() > 15);
    for block in configs.iter().filter(|block| !block.contains("[dependencies]")) {
        let site = Site::new("public_url = 'https://auth.example.com'\norganizations.enabled = true").on_sqlite();
        fs::create_dir(site.path("tls")).unwrap();
        for file in block.lines().filter(|line| line.contains("_file = ")).filter_map(|line| line.split('"').nth(1)) {
            site.write(file, SECRET);
        }
        site.write("cluster-keys.json", r#"{ "keys": [{ "kty": "RSA", "n": "AQAB", "e": "AQAB" }] }"#);
        site.write("tls/fullchain.pem", pair.cert.pem());
        site.write("tls/privkey.pem", pair.signing_key.serialize_pem());
        site.write("logo.svg", "<svg xmlns='http://www.w3.org/2000/svg'/>");
        site.write("grafana.svg", "<svg xmlns='http://www.w3.org/2000/svg'/>");
        site.configure(block);
        // It reads the config and nothing else, so that no block makes a connection.
        let outcome = site.command(&["health"]).env("POSTERN_LISTEN", "127.0.0.1:0").output().unwrap();
        let said = String::from_utf8_lossy(&outcome.stderr);
        assert!(said.contains("does not answer"), "{block}{said}");
    }
}

#[test]
fn every_command_has_only_flags_that_exist() {
    let (site, mut count) = (Site::new("").on_sqlite(), 0);
    for line in blocks("sh").concat().replace("\\\n", " ").lines() {
        let Some((_, command)) = line
            .split_once("postern ")
            .filter(|(start, _)| matches!(start.trim().rsplit(['(', ' ']).next(), Some("" | "sudo")))
        else {
            continue;
        };
        let outcome = site
            .program("sh")
            .args([
                "-c",
                &format!("\"$0\" {} --help", command.split(['|', '>', ')', '#', '&']).next().unwrap()),
                env!("CARGO_BIN_EXE_postern"),
            ])
            .output()
            .unwrap();
        assert!(outcome.status.success(), "{line}: {}", String::from_utf8_lossy(&outcome.stderr));
        count += 1;
    }
    assert!(count > 20);
}

#[test]
fn every_test_that_the_asvs_page_names_exists() {
    let page = read("docs/asvs.md");
    let named: Vec<_> = in_backticks(&page).filter_map(|name| name.rsplit_once("::")).collect();
    assert!(named.len() > 50);
    for (file, start) in named {
        let tests = read(&format!("tests/api/{}.rs", file.replace("::", "/")));
        assert!(tests.contains(&format!("#[test]\nfn {start}")), "{file}::{start}");
    }
}

#[test]
fn every_key_stands_once() {
    let (examples, mut table, mut real) = (read("src/config/examples.toml"), String::new(), BTreeSet::new());
    for line in examples.lines() {
        if line.starts_with('[') {
            table = line.trim_matches(['[', ']']).replace(".department", ".NAME");
        }
        // These two take names of the operator's own.
        let key = line.split_once(" = ").filter(|_| !["permissions", "rate_limits"].contains(&table.as_str()));
        real.extend(key.map(|(key, _)| format!("{table} {key}")));
    }
    let mut listed = Vec::new();
    for (_, page) in pages() {
        for [heading, _, cell] in first_cells(&page).into_iter().filter(|[_, head, _]| *head == "key") {
            let tables = in_backticks(heading).chain((!heading.contains('`')).then_some(""));
            for table in tables.map(|table| table.trim_matches(['[', ']'])) {
                listed.extend(in_backticks(cell).map(|key| format!("{table} {key}")));
            }
        }
    }
    assert_each_stands_once(listed, &real);
}

#[test]
fn every_route_stands_once() {
    let name = |method: &str, path: &str| {
        let segments = path.split('/').map(|segment| if segment.starts_with([':', '{']) { ":" } else { segment });
        format!("{} {}", method.to_uppercase(), Vec::from_iter(segments).join("/"))
    };
    let all_on = "apps = [{ name = 'a', url = 'https://a.test', oauth = true }]\nprovider.register_redirects = 'http://[::1]'\norganizations.enabled = true";
    let described = Site::new(all_on).on_sqlite().serve().get("/openapi.json").send().json();
    let mut real = BTreeSet::new();
    for (path, methods) in described["paths"].as_object().unwrap() {
        real.extend(methods.as_object().unwrap().keys().map(|method| name(method, path)));
    }
    // Pages, to which a client sends a browser.
    real.extend(
        ["GET authorize", "POST authorize", "GET device", "GET logout", "POST logout"]
            .map(|page| page.replace(' ', " /oauth/")),
    );
    let mut listed = Vec::new();
    for (_, page) in pages() {
        for [_, head, cell] in first_cells(&page) {
            let Some(base) = head.strip_prefix("under ").or((head == "route").then_some("")) else { continue };
            let mut methods = Vec::new();
            for mut words in in_backticks(cell).map(|span| span.split(' ')) {
                methods.extend(words.next());
                if let Some(path) = words.next() {
                    listed
                        .extend(methods.drain(..).map(|method| name(method, &[base.trim_matches('`'), path].concat())));
                }
            }
        }
    }
    assert_each_stands_once(listed, &real);
}
