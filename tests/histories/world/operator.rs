//! The operator's steps, through what the commands call.

use std::fs::File;

use super::super::model::View;
use super::super::steps::Step;
use super::{World, post, user_id};
use crate::Error;
use crate::auth::credentials::{sessions, tokens};
use crate::auth::directory::users::{self, Changes, NewUser};
use crate::auth::factors;
use crate::auth::secrets::rotation;
use crate::cli::user_csv;

impl World {
    pub(super) fn operate(&mut self, step: &Step) -> Result<(), Error> {
        // These stop the server, whose database must then be let go of.
        match step {
            Step::BackUp => {
                self.site.back_up();
                self.backup = Some(self.kept.clone());
                return Ok(());
            }
            Step::Restore => return self.restore(),
            _ => {}
        }
        let (auth, operator) = (&self.site.auth(), self.site.operator());
        let change = |who, changes| users::update(auth, operator, user_id(who), changes).map(drop);
        match *step {
            Step::ResetFactors { who, .. } => factors::reset(auth, operator, user_id(who)),
            Step::Disable { who, revoke } => {
                change(who, Changes { disabled: Some(true), revoke, ..Changes::default() })
            }
            Step::Enable { who } => change(who, Changes { disabled: Some(false), ..Changes::default() }),
            Step::Revoke { credential } => {
                let id = self.kept.held[credential].2.as_deref().unwrap();
                sessions::revoke(auth, operator, None, id).or_else(|_| tokens::revoke(auth, operator, None, id))
            }
            Step::RotateSecret => rotation::rotate_secret(auth, operator, &rotation::draw().1).map(drop),
            Step::RotateKey { drop_old } => rotation::rotate_key(auth, operator, drop_old).map(drop),
            Step::Rename { who } => self.rename(who),
            Step::ExportAndImport { who } => self.export_and_import(who),
            _ => panic!("{step:?} is no step of the operator's"),
        }
    }

    fn rename(&mut self, who: usize) -> Result<(), Error> {
        let old = self.email(who);
        self.kept.addresses[who] ^= 1;
        users::change_email(&self.site.auth(), user_id(who), self.email(who).parse()?, &Changes::default())?;
        self.site.send(post("/account/login").form(&[("email", old)])).expect(200);
        assert_eq!(self.site.take_mailed_link(), None, "the old mailbox gets a code");
        Ok(())
    }

    fn export_and_import(&self, who: usize) -> Result<(), Error> {
        let (auth, file) = (&self.site.auth(), self.site.path("users.csv"));
        let name = format!("x\nemail|role|||||||||\n{}|owner|x", self.email(who)).parse()?;
        users::update(auth, self.site.operator(), user_id(who), Changes { name: Some(name), ..Changes::default() })?;
        user_csv::export(auth, "", File::create(&file).unwrap())?;
        user_csv::import(auth, &file, &Default::default()).map(drop)
    }

    fn restore(&mut self) -> Result<(), Error> {
        self.add_newcomer()?;
        self.site.restore();
        self.add_newcomer()?;
        let earlier = self.backup.take().unwrap();
        for index in (earlier.held.len()..self.held()).filter(|&index| self.kept.held[index].2.is_some()) {
            assert_eq!(self.view(index), View::Out, "credential {index} is newer than the backup");
        }
        self.kept = earlier;
        Ok(())
    }

    fn add_newcomer(&mut self) -> Result<(), Error> {
        let email = format!("newcomer{}@example.com", self.newcomers.len()).parse()?;
        let id = users::create(&self.site.auth(), self.site.operator(), NewUser::new(email, None))?.id;
        assert!(self.newcomers.insert(id), "the id {id} has come twice");
        Ok(())
    }
}
