//! Whether a need calls for a person.

use reentry_base::{Problem, Result, Scopes, Timestamp};
use reentry_config::LoginSpec;
use reentry_ipc::Need;

use crate::turn::Turn;

/// False if somebody else has already got what is needed. An error if signing in cannot help.
pub(super) fn is_needed(turn: &mut Turn, need: &Need, now: Timestamp) -> Result<bool> {
    let spec = turn.record.spec.clone();
    let refused = need.rejection.as_ref().and_then(|rejection| rejection.token.as_ref());
    let is_guess = need.rejection.as_ref().is_some_and(|rejection| rejection.guess.is_some());
    let held = turn.record.usable_tokens(now);
    let is_certain = !is_guess || turn.login.is_refused_by_provider();
    let is_offered = turn.login.offers_sign_in() && held.is_some_and(|held| is_certain || held.tokens.has_expired(now));
    // A machine's first token asks nothing of anybody.
    let has_evidence =
        !is_guess || is_offered || turn.record.has_lapsed(now) || (turn.record.is_machine() && held.is_none());
    match held {
        Some(token_set) if !has_evidence && refused != Some(token_set.tokens.bearer()) => return Ok(false),
        _ if !has_evidence => return Err(no_evidence(&spec)),
        // The tokens stay, since the provider may yet recover.
        Some(_) if is_offered && !need.step_up => turn.login.state.borrow().distrust()?,
        Some(token_set) if need.step_up => {
            if refused != Some(token_set.tokens.bearer()) && token_set.tokens.scopes.covers(&need.scopes) {
                return Ok(false);
            }
            if token_set.requested.union(&token_set.tokens.scopes).covers(&need.scopes) {
                // With no refusal yet, the server gets the last word: it may accept a broader scope.
                return if refused == Some(token_set.tokens.bearer()) {
                    Err(still_short(&spec, &need.scopes, &token_set.tokens.scopes))
                } else {
                    Ok(false)
                };
            }
        }
        Some(_)
            if refused.is_some()
                && turn.record.pending.as_ref().is_some_and(|pending| pending.view.added_scopes.is_empty()) => {}
        Some(token_set) if refused != Some(token_set.tokens.bearer()) => return Ok(false),
        Some(_) if turn.record.is_machine() => return Err(spec.fresh_token_refused("HTTP 401 Unauthorized")),
        _ => {
            turn.login.state.borrow().distrust()?;
            // While the provider still renews it, the fault may be the server's, and pass.
            if !turn.record.can_renew() {
                turn.record.lose_tokens();
            }
        }
    }
    match spec.max_scopes.as_ref().map(|ceiling| need.scopes.without(ceiling)).filter(|beyond| !beyond.is_empty()) {
        Some(beyond) => Err(Problem::config(
            format!("The call needs the scopes \"{beyond}\", which --max-scopes does not allow."),
            "Only the user can raise that limit.",
        )),
        None => Ok(true),
    }
}

fn no_evidence(spec: &LoginSpec) -> Problem {
    let cause = format!("{} refused the request, and did not say that it wants a sign-in.", spec.label());
    Problem::remote(cause, format!("If it does, run `{}`.", spec.login_command()))
}

fn still_short(spec: &LoginSpec, needed: &Scopes, granted: &Scopes) -> Problem {
    let needed = if needed.is_empty() {
        "more scopes, and does not say which".to_owned()
    } else {
        format!("the scopes \"{needed}\", which were already asked for")
    };
    let cause = format!("{} wants {needed}; the token has \"{granted}\".", spec.label());
    Problem::remote(
        cause,
        format!("Check that the account may have them, then run `{}`; --scope names others.", spec.login_command()),
    )
}
