//! On random sites, the report, the launcher, `gate explain` and the door say the same.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::kit::{ADA, ROLES, serve};

const APPS: usize = 6;
const USERS: usize = 4;

fn terms(random: &mut StdRng) -> String {
    let keys = [
        "role = 'member+'",
        "permission = 'admin'",
        "group = 'ops'",
        "users = 'u0@example.com'",
        "org = 'acme'",
        "tier = 'pro'",
    ];
    keys.iter().filter(|_| random.random_ratio(1, 5)).map(|key| format!("{key}\n")).collect()
}

fn config(random: &mut StdRng) -> String {
    let mut config =
        String::from("organizations.enabled = true\nuser_fields.login = { type = 'string', unique = true }\n");
    for app in 0..APPS {
        let passes = ["", "passes = 'also'", "passes = 'also'", "passes = 'only'"].choose(random).unwrap();
        let headers = if random.random_ratio(1, 6) { "headers.Remote-User = 'field:login'" } else { "" };
        config += &format!(
            "[[apps]]\nid = 'a{app}'\nname = 'App{app}'\nurl = 'https://a{app}.test/in'\n{passes}\n{headers}\n{}",
            terms(random)
        );
        if random.random_ratio(1, 3) {
            let keys = [format!("passes = true\n{}", terms(random)), terms(random), "public = true".into()];
            config +=
                &format!("[[gate.rules]]\nhost = 'a{app}.test'\npath = '/in'\n{}\n", keys.choose(random).unwrap());
        }
    }
    config
}

#[test]
fn the_report_the_launcher_gate_explain_and_the_door_agree() {
    let mut answers = [0; 2];
    for seed in 0..std::env::var("SITES").map_or(3, |count| count.parse().unwrap()) {
        let random = &mut StdRng::seed_from_u64(seed);
        let server = serve(&config(random));
        server.does("group add ops");
        server.does(&format!("org add acme --name Acme --owner {ADA}"));
        let users = Vec::from_iter((0..USERS).map(|number| format!("u{number}@example.com")));
        for user in &users {
            server.add_user(user, ROLES[..3].choose(random).unwrap());
            let passes = [(); 3].map(|()| format!("pass add a{} --user {user}", random.random_range(0..APPS)));
            let others = [
                format!("user set {user} --guest"),
                format!("user set {user} --field login={user}"),
                format!("org member add acme {user}"),
                format!("group member add ops {user}"),
                format!("pass add a{} --group ops", random.random_range(0..APPS)),
            ];
            others
                .iter()
                .chain(&passes)
                .filter(|_| random.random_ratio(2, 5))
                .for_each(|line| drop(server.tries(line)));
        }
        server.sql("UPDATE passes SET ends_at = 1 WHERE seq % 4 = 0");

        let report = server.lists("access");
        for user in &users {
            let cookie = server.cookie(user);
            let launcher = server.get("/account").by(&cookie).send().text;
            for app in 0..APPS {
                let url = format!("https://a{app}.test/in");
                let is_let_in = server.statuses(&cookie, [&url]) == [200];
                let others = [
                    report.iter().any(|line| line["email"] == *user && line["app"] == format!("a{app}")),
                    launcher.contains(&format!("href=\"{url}\"")),
                    server.does(&format!("gate explain {url} --user {user}")).contains("Answer:  yes"),
                ];
                assert_eq!(others, [is_let_in; 3], "seed {seed}: {user} at a{app}");
                answers[usize::from(is_let_in)] += 1;
            }
        }
    }
    assert!(answers.iter().all(|&count| count >= 15), "the sites are too one-sided to show anything: {answers:?}");
}
