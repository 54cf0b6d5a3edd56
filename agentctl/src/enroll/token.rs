//! A token: where the signer is, how to know it, and the secret to tell it.

use std::fmt;
use std::io::BufRead;
use std::time::Duration;

use anyhow::anyhow;
use daemon::config::Address;
use daemon::identity::{Fingerprint, in_days};
use data_encoding::BASE64URL_NOPAD;
use ring::digest::{SHA256, digest};
use ring::rand::{SystemRandom, generate};

use crate::terminal::bad_input;

/// Names the format, and makes a token that has leaked easy to search for.
const PREFIX: &str = "agentd1-";
/// Tell a token that was cut short or mistyped from one that the signer refuses.
const CHECK_BYTES: usize = 4;
const MOST_INPUT_BYTES: u64 = 64 << 10;

#[derive(Clone, PartialEq)]
pub(crate) struct Token {
    pub(crate) address: Address,
    pub(super) ca: Fingerprint,
    secret: [u8; 16],
    /// In Unix seconds. Only the signer's clock decides; this explains why it has gone.
    expires_at: i64,
}

fn check(body: &[u8]) -> Vec<u8> {
    digest(&SHA256, body).as_ref()[..CHECK_BYTES].into()
}

impl Token {
    pub(crate) fn new(address: Address, ca: Fingerprint, life: Duration) -> anyhow::Result<Self> {
        let secret =
            generate(&SystemRandom::new()).map_err(|_| anyhow!("there is no randomness"))?;
        let expires_at = in_days(0) + life.as_secs().cast_signed();
        Ok(Self { address, ca, secret: secret.expose(), expires_at })
    }

    pub(super) fn secret(&self) -> String {
        BASE64URL_NOPAD.encode(&self.secret)
    }

    /// Compares hashes, so that the time taken tells nothing about the secret.
    pub(crate) fn has_secret(&self, secret: &str) -> bool {
        let hash = |text: &str| digest(&SHA256, text.as_bytes());
        hash(secret).as_ref() == hash(&self.secret()).as_ref()
    }

    pub(super) fn has_expired(&self) -> bool {
        in_days(0) >= self.expires_at
    }

    /// Reads up to the end of a token, which may be quoted, in JSON or wrapped over lines. It waits
    /// for no more, since `cluster invite` keeps its output open.
    pub(super) fn read(input: impl BufRead, is_typed: bool) -> anyhow::Result<Self> {
        let mut text = String::new();
        for line in input.take(MOST_INPUT_BYTES).split(b'\n') {
            // Leaving out NULs is enough to read ASCII in UTF-16.
            let line = String::from_utf8_lossy(&line?).replace('\0', "");
            text += line.trim();
            match text.rsplit_once(PREFIX).and_then(|(_, rest)| Self::decode(rest)) {
                Some(token) => return Ok(token),
                None if is_typed && !text.is_empty() => break,
                None => {}
            }
        }
        Err(bad_input(match text.contains(PREFIX) {
            true => "the token is cut short or mistyped; copy all of it again".into(),
            false => format!(
                "standard input holds no token; one begins with {PREFIX}, and comes from `agentctl cluster invite`"
            ),
        }))
    }

    fn decode(text: &str) -> Option<Self> {
        let is_digit = |it: char| it.is_ascii_alphanumeric() || "-_".contains(it);
        let bytes =
            BASE64URL_NOPAD.decode(text.split(|it| !is_digit(it)).next()?.as_bytes()).ok()?;
        let (body, _) =
            bytes.split_last_chunk::<CHECK_BYTES>().filter(|(body, it)| check(body) == *it)?;
        let (ca, rest) = body.split_first_chunk()?;
        let (secret, rest) = rest.split_first_chunk()?;
        let (expires_at, address) = rest.split_first_chunk()?;
        let (address, expires_at) =
            (str::from_utf8(address).ok()?.parse().ok()?, i64::from_be_bytes(*expires_at));
        Some(Self { address, ca: Fingerprint(*ca), secret: *secret, expires_at })
    }
}

impl fmt::Display for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (expires_at, address) = (self.expires_at.to_be_bytes(), self.address.to_string());
        let mut bytes = [&self.ca.0[..], &self.secret, &expires_at, address.as_bytes()].concat();
        bytes.extend(check(&bytes));
        write!(formatter, "{PREFIX}{}", BASE64URL_NOPAD.encode(&bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn token() -> Token {
        Token::new("[::1]:9".parse().unwrap(), Fingerprint([7; 32]), Duration::from_secs(60))
            .unwrap()
    }

    fn read(text: &str) -> Option<Token> {
        Token::read(text.as_bytes(), false).ok()
    }

    #[test]
    fn a_token_is_read_however_it_was_pasted() {
        let token = token();
        let wrapped = format!("{}\r\n  {}\r\n", &token.to_string()[..60], &token.to_string()[60..]);
        for text in [format!("\n {token} \nmore"), format!("{{\"token\":\"{token}\"}}"), wrapped] {
            assert!(read(&text) == Some(token.clone()), "{text}");
        }
    }

    #[test]
    fn no_cut_or_changed_token_is_taken_for_another() {
        let text = token().to_string();
        for index in 0..text.len() {
            let other = if text.as_bytes()[index] == b'A' { 'B' } else { 'A' };
            let changed = format!("{}{other}{}", &text[..index], &text[index + 1..]);
            assert!(read(&text[..index]).is_none() && read(&changed).is_none(), "{index}");
        }
    }
}
