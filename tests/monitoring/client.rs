//! HTTP written by hand, so that a test decides every header.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Child;
use std::time::Duration;

use serde_json::Value;

pub struct Reply {
    pub status: u16,
    /// In lower case.
    pub headers: String,
    pub body: String,
}

impl Reply {
    #[track_caller]
    pub fn json(&self) -> Value {
        assert_eq!(self.status, 200, "{}", self.body);
        serde_json::from_str(&self.body).unwrap()
    }
}

/// Sends `request` as it is to `address`, which may begin with `http://`.
pub fn exchange(address: &str, request: &str) -> io::Result<Reply> {
    let mut stream = TcpStream::connect(address.trim_start_matches("http://"))?;
    stream.set_read_timeout(Some(Duration::from_secs(120)))?;
    stream.write_all(request.as_bytes())?;
    let (mut stream, mut headers, mut body) =
        (BufReader::new(stream), String::new(), String::new());
    while stream.read_line(&mut headers)? > "\r\n".len() {}
    let headers = headers.to_lowercase();
    let length =
        headers.lines().find_map(|line| line.strip_prefix("content-length:")?.trim().parse().ok());
    stream.take(length.unwrap_or(u64::MAX)).read_to_string(&mut body)?;
    let status = headers.split(' ').nth(1).and_then(|status| status.parse().ok());
    Ok(Reply { status: status.ok_or(io::ErrorKind::UnexpectedEof)?, headers, body })
}

/// Asks in HTTP/1.0, so that no reply comes in chunks.
pub fn get(address: &str, path: &str) -> io::Result<Reply> {
    exchange(address, &format!("GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n"))
}

/// A server of the test's own, which ends with it.
pub struct Server(pub Child);

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
