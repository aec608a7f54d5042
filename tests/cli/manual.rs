//! The manual's links lead somewhere, and its config blocks, commands and test names are real.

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

fn pages() -> Vec<(PathBuf, String)> {
    [files_in(".", "md"), files_in("docs", "md")].concat()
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
                &format!("\"$0\" {} --help", command.split(['|', '>', ')', '#']).next().unwrap()),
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
    let page = fs::read_to_string(Path::new(ROOT).join("docs/asvs.md")).unwrap();
    let named: Vec<_> = page.split('`').skip(1).step_by(2).filter_map(|name| name.split_once("::")).collect();
    assert!(named.len() > 50);
    for (file, start) in named {
        let tests = fs::read_to_string(Path::new(ROOT).join(format!("tests/api/{file}.rs"))).unwrap();
        assert!(tests.contains(&format!("#[test]\nfn {start}")), "{file}::{start}");
    }
}
