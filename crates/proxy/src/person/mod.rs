//! A call that waits for a person: who is asked and how, and what keeps the call alive meanwhile.

pub mod approval;
pub mod gateway;
mod hold;
mod ladder;
pub mod rounds;
pub mod sign_in;
