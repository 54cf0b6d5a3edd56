//! Ranges of hosts, as Slurm writes them, `n[01-04,9]`, and as Ansible does, `n[01:04]`.

use std::net::Ipv6Addr;

/// More than any cluster's folder holds, and few enough to list.
const MOST_HOSTS: usize = 100_000;

pub(super) fn check_count(hosts: usize) -> Result<(), String> {
    if hosts > MOST_HOSTS {
        Err(format!("this makes more than {MOST_HOSTS} hosts"))
    } else {
        Ok(())
    }
}

/// The names that `pattern` stands for: itself, if it has no range.
pub(super) fn expand(pattern: &str) -> Result<Vec<String>, String> {
    const LONGEST: usize = 1000;
    if pattern.len() > LONGEST {
        return Ok(vec![pattern.to_owned()]);
    }
    let (mut names, mut rest) = (vec![String::new()], pattern);
    while let Some((before, opened)) = rest.split_once('[')
        && let Some((inside, after)) = opened.split_once(']')
        && inside.parse::<Ipv6Addr>().is_err()
        && let Some(spans) = inside.split(',').map(Span::parse).collect::<Option<Vec<_>>>()
    {
        if spans.iter().any(|span| span.first > span.last) {
            return Err(format!("the range [{inside}] runs backwards"));
        }
        let items: Vec<_> = spans.iter().flat_map(Span::items).take(MOST_HOSTS + 1).collect();
        check_count(items.len().saturating_mul(names.len()))?;
        let longer =
            |name: &String| Vec::from_iter(items.iter().map(|it| format!("{name}{before}{it}")));
        (names, rest) = (names.iter().flat_map(longer).collect(), after);
    }
    Ok(names.into_iter().map(|name| name + rest).collect())
}

struct Span {
    first: u32,
    last: u32,
    step: usize,
    /// The digits that numbers are padded to; `None` for letters.
    width: Option<usize>,
}

impl Span {
    fn parse(text: &str) -> Option<Self> {
        let parts: Vec<_> = text.split(if text.contains(':') { ':' } else { '-' }).collect();
        let (first, last, step) = match parts[..] {
            [only] => (only, only, 1),
            [first, last] => (first, last, 1),
            [first, last, step] if text.contains(':') => (first, last, step.parse().ok()?),
            _ => return None,
        };
        let (first, last, width) = match (first.as_bytes(), last.as_bytes()) {
            (&[first @ b'a'..=b'z'], &[last @ b'a'..=b'z']) if parts.len() > 1 => {
                (first.into(), last.into(), None)
            }
            _ => (first.parse().ok()?, last.parse().ok()?, Some(first.len())),
        };
        (step > 0).then_some(Self { first, last, step, width })
    }

    fn items(&self) -> impl Iterator<Item = String> {
        (self.first..=self.last).step_by(self.step).map(|item| match self.width {
            Some(width) => format!("{item:0width$}"),
            None => char::from(item as u8).to_string(),
        })
    }
}
