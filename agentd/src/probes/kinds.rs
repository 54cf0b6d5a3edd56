//! One test of each kind.

use std::time::Duration;
use std::{fmt, io};

use http_body_util::Empty;
use hyper::header::HOST;
use hyper_util::rt::TokioIo;
use infer::Name;
use proto::probing::TrialResult;
use tokio::net::TcpStream;

use crate::subprocess::{self, Finished};

const SUCCESS: TrialResult = TrialResult::Failure(0.0);
const FAILURE: TrialResult = TrialResult::Failure(1.0);
/// A Nagios warning that persists makes the middle score.
const WARNING: TrialResult = TrialResult::Failure(0.15);

/// Where a subject is.
#[derive(Debug)]
pub(super) struct Place {
    pub(super) host: String,
    pub(super) port: Option<u16>,
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) if self.host.contains(':') => write!(formatter, "[{}]:{port}", self.host),
            Some(port) => write!(formatter, "{}:{port}", self.host),
            None => formatter.write_str(&self.host),
        }
    }
}

async fn connect(place: &Place) -> Option<TcpStream> {
    TcpStream::connect((place.host.as_str(), place.port?)).await.ok()
}

async fn within(timeout: Duration, test: impl Future<Output = Option<()>>) -> TrialResult {
    if let Ok(Some(())) = tokio::time::timeout(timeout, test).await { SUCCESS } else { FAILURE }
}

/// Succeeds if a connection is accepted.
pub(super) async fn tcp(place: &Place, timeout: Duration) -> TrialResult {
    within(timeout, async { connect(place).await.map(drop) }).await
}

/// Succeeds on a status from 200 to 399. The body is not read, nor a redirect followed.
pub(super) async fn http(place: &Place, path: &str, timeout: Duration) -> TrialResult {
    within(timeout, async {
        let stream = TokioIo::new(connect(place).await?);
        let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await.ok()?;
        let request = hyper::Request::get(path).header(HOST, place.to_string());
        let mut response =
            std::pin::pin!(sender.send_request(request.body(Empty::<&[u8]>::new()).ok()?));
        let response = tokio::select! {
            response = &mut response => response,
            _ = connection => response.await,
        };
        (200..400).contains(&response.ok()?.status().as_u16()).then_some(())
    })
    .await
}

/// Gives `None` if the command says that it does not know.
pub(super) async fn command(
    arguments: &[String],
    node: &Name,
    peer: &Name,
    place: &Place,
    timeout: Duration,
) -> io::Result<Option<TrialResult>> {
    let environment = [
        ("AGENTD_NODE", subprocess::variable(node)),
        ("AGENTD_PEER_NAME", subprocess::variable(peer)),
        ("AGENTD_PEER_ADDRESS", place.to_string()),
        ("AGENTD_PEER_HOST", place.host.clone()),
    ];
    Ok(subprocess::run(arguments, &environment, timeout).await?.map_or(Some(FAILURE), interpret))
}

/// A number printed by a command that succeeds, or else Nagios's exit codes.
fn interpret(Finished { status, output }: Finished) -> Option<TrialResult> {
    let number = output.lines().next().and_then(|line| line.trim().parse::<f64>().ok());
    match (status.code()?, number) {
        (0, Some(number)) => number.is_finite().then_some(TrialResult::Measured(number)),
        (0, None) => Some(SUCCESS),
        (1, _) => Some(WARNING),
        // Unknown, or a shell's word that it could not run the plugin.
        (3 | 126 | 127, _) => None,
        _ => Some(FAILURE),
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    const AMPLE: Duration = Duration::from_secs(60);

    async fn listener() -> (TcpListener, Place) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let place =
            Place { host: "127.0.0.1".into(), port: Some(listener.local_addr().unwrap().port()) };
        (listener, place)
    }

    #[tokio::test]
    async fn tcp_tells_an_open_port_from_a_closed_one() {
        let (_listener, place) = listener().await;
        assert_eq!(tcp(&place, AMPLE).await, SUCCESS);
        let closed = tokio::net::TcpSocket::new_v4().unwrap();
        closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let place = Place { port: Some(closed.local_addr().unwrap().port()), ..place };
        assert_eq!(tcp(&place, AMPLE).await, FAILURE);
    }

    #[tokio::test]
    async fn http_goes_by_the_status() {
        for (reply, expected) in
            [("HTTP/1.1 204 No", SUCCESS), ("HTTP/1.1 503 No", FAILURE), ("SSH-2.0", FAILURE)]
        {
            let (listener, place) = listener().await;
            let serve = async {
                let (mut stream, _) = listener.accept().await.unwrap();
                let mut request = [0; 256];
                let length = stream.read(&mut request).await.unwrap();
                assert!(request[..length].starts_with(b"GET /ready HTTP/1.1"));
                stream.write_all(format!("{reply}\r\n\r\n").as_bytes()).await.unwrap();
            };
            assert_eq!(tokio::join!(http(&place, "/ready", AMPLE), serve).0, expected, "{reply}");
        }
    }

    #[tokio::test]
    async fn commands_speak_by_exit_code_or_by_number() {
        let (name, place) = ("b".parse().unwrap(), Place { host: "::1".into(), port: Some(9) });
        for (script, expected) in [
            (
                r#"test "$AGENTD_PEER_NAME $AGENTD_PEER_ADDRESS" = "b [::1]:9" || exit 2"#,
                Some(SUCCESS),
            ),
            ("echo 'OK - 3 users'", Some(SUCCESS)),
            ("echo ' 0.25 '", Some(TrialResult::Measured(0.25))),
            ("echo nan", None),
            ("exit 1", Some(WARNING)),
            ("echo 0; exit 2", Some(FAILURE)),
            ("exit 3", None),
        ] {
            let arguments = ["sh", "-c", script].map(String::from);
            assert_eq!(
                command(&arguments, &name, &name, &place, AMPLE).await.unwrap(),
                expected,
                "{script}"
            );
        }
    }
}
