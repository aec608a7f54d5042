//! What it takes to enter an app at all: its address at the gate, or else a sign-in at one of its clients.

use http::Method;

use super::door::{self, Door, PUBLIC, Reason};
use super::{Authority, Denial};
use crate::config::{App, AppHost, Config, Place, Rule, Target};
use crate::model::{FactorShown, Result, Timestamp, earlier_end};

pub struct Entrance<'a> {
    pub app: &'a App,
    /// Only some client addresses get in.
    pub has_networks: bool,
    /// Any one will do, if all of its doors open.
    ways: Vec<Vec<Door<'a>>>,
}

impl<'a> Entrance<'a> {
    pub fn of(config: &'a Config, app: &'a App) -> Self {
        let (host, mut rules) = (config.host_of(app), Vec::<&Rule>::new());
        let address = host.and_then(|host| Target::parse(host.url.as_bytes()));
        let is_guarded = address.is_some_and(|url| config.gate.collect_rules(url.place(), &Method::GET, &mut rules));
        let doors =
            Vec::from_iter(rules.iter().filter(|rule| !rule.public).map(|rule| Door::of_rule(config, host, rule)));
        let clients = config.clients_of(app).map(|client| vec![Door::of_client(config, client)]);
        let mut ways = if doors.is_empty() { clients.collect() } else { Vec::new() };
        ways.extend((is_guarded && ways.is_empty()).then_some(doors));
        let has_networks =
            host.map(|host| &host.rule).into_iter().chain(rules).any(|rule| rule.terms.networks.is_some());
        Self { app, has_networks, ways }
    }

    /// At one path of a host, for a program that reads there or posts there.
    pub fn at(config: &'a Config, host: &'a AppHost, path: &str) -> Self {
        let place = Place {
            host: &host.host,
            port: host.origin.port(),
            path: if path.is_empty() { b"/" } else { path.as_bytes() },
        };
        let way = |method| {
            let mut rules = Vec::new();
            config.gate.collect_rules(place, &method, &mut rules).then(|| {
                rules
                    .into_iter()
                    .filter(|rule| !rule.public)
                    .map(|rule| Door::of_rule(config, Some(host), rule))
                    .collect()
            })
        };
        Self {
            app: &host.app,
            has_networks: host.rule.terms.networks.is_some(),
            ways: [Method::GET, Method::POST].into_iter().filter_map(way).collect(),
        }
    }

    /// Whether a pass would do, with any second factor that is asked for.
    pub(super) fn would_open_to_a_pass(&self, caller: &Authority) -> bool {
        self.ways.iter().any(|way| way.iter().all(|door| door.would_open_to_a_pass(caller)))
    }

    pub fn judge<'c>(&self, caller: &'c Authority) -> Result<Reason<'c>, Denial> {
        let through =
            |way: &Vec<Door>| way.iter().try_fold(Reason::Public, |reason, door| Ok(reason.and(door.judge(caller)?)));
        let verdicts = self.ways.iter().map(through);
        verdicts
            .min_by_key(|verdict| verdict.as_ref().err().map(|denial| *denial != Denial::NoFactorShown))
            .unwrap_or(Err(Denial::NotListed))
    }

    /// When someone who can enter now no longer will, if nothing is changed.
    pub fn closes_at(&self, caller: &Authority) -> Option<Timestamp> {
        let (user, pass) = (caller.user(), caller.pass_to(self.app));
        let ends = user.groups.iter().filter_map(|group| group.until).chain(pass.and_then(|pass| pass.until));
        earlier_end(ends.filter(|&end| self.judge(&caller.at(end)).is_err()).min(), user.until)
    }

    pub fn asks_for_factor(&self) -> bool {
        self.ways
            .iter()
            .all(|way| way.iter().flat_map(Door::demands).any(|demand| demand.factor == FactorShown::Required))
    }

    pub fn is_public(&self) -> bool {
        self.ways.iter().any(Vec::is_empty)
    }

    /// As in "has the role member or above". `None` if any user will do.
    pub fn terms(&self) -> Option<String> {
        let each = self.ways.iter().map(|way| door::terms_in_words(way.iter().flat_map(Door::demands)));
        Some(each.collect::<Option<Vec<_>>>()?.join(", or "))
    }

    /// Whom it admits, in words.
    pub fn in_words(&self) -> String {
        match self.is_public() {
            true => PUBLIC.into(),
            false => door::who_may_enter(
                self.app.passes,
                self.ways.iter().flatten().all(|door| door.takes_passes),
                self.terms(),
            ),
        }
    }
}
