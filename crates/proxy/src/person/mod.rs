//! A call that waits for a person: who is asked and how, and what keeps the call alive meanwhile.

mod approval;
mod arguments;
mod completions;
mod elicit;
mod gateway;
mod hold;
mod ladder;
mod links;
mod markdown;
mod pending;
mod sign_in;
mod wording;

pub(crate) use approval::Approvals;
pub(crate) use gateway::{Asked, Gateways};
pub(crate) use hold::Person;
pub(crate) use ladder::Ladder;
pub(crate) use links::with_unshown_link;
pub(crate) use sign_in::{SignIns, Waiting};
