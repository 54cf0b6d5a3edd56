//! HTTP on a control socket, written by hand so that it shares nothing with `agentctl`.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::{Value, json};

use super::PATIENCE;

/// One connection, which is kept for all its requests.
pub struct Api(pub BufReader<UnixStream>);

impl Api {
    pub fn connect(socket: &Path) -> io::Result<Self> {
        let stream = UnixStream::connect(socket)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// `line` is a method and a path. Returns the status and the document.
    pub fn ask(&mut self, line: &str, body: &str) -> io::Result<(u16, Value)> {
        self.send(&format!("{line} HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len()))?;
        self.reply()
    }

    /// The document, if the status is 200.
    pub fn ok(&mut self, line: &str, body: &str) -> io::Result<Value> {
        match self.ask(line, body)? {
            (200, document) => Ok(document),
            (status, document) => Err(io::Error::other(format!("{line}: {status} {document}"))),
        }
    }

    /// Posts a batch of `scores` or `observations`.
    pub fn post(&mut self, route: &str, batch: &[(&str, f64)]) -> io::Result<Value> {
        let batch: Vec<_> =
            batch.iter().map(|(to, value)| json!({"to": to, "value": value})).collect();
        self.ok(&format!("POST /v1/{route}"), &json!({ route: batch }).to_string())
    }

    /// The lines of a stream. They are asked for in HTTP/1.0, so that they do not come in chunks.
    pub fn lines(mut self, path: &str) -> io::Result<impl Iterator<Item = Value> + use<>> {
        self.send(&format!("GET {path} HTTP/1.0\r\n\r\n"))?;
        match self.head()? {
            (200, _) => Ok(self.0.lines().map(|it| serde_json::from_str(&it.unwrap()).unwrap())),
            (status, _) => Err(io::Error::other(format!("{path}: {status}"))),
        }
    }

    pub fn send(&mut self, text: &str) -> io::Result<()> {
        self.0.get_mut().write_all(text.as_bytes())
    }

    pub fn reply(&mut self) -> io::Result<(u16, Value)> {
        let (status, length) = self.head()?;
        let mut body = vec![0; length];
        self.0.read_exact(&mut body)?;
        Ok((status, serde_json::from_slice(&body)?))
    }

    /// The status, and the length of the body.
    fn head(&mut self) -> io::Result<(u16, usize)> {
        let mut head = String::new();
        while self.0.read_line(&mut head)? > "\r\n".len() {}
        let length = head.lines().find_map(|it| it.strip_prefix("content-length: ")?.parse().ok());
        let status = head.split(' ').nth(1).and_then(|it| it.parse().ok());
        Ok((status.ok_or(io::ErrorKind::UnexpectedEof)?, length.unwrap_or(0)))
    }
}
