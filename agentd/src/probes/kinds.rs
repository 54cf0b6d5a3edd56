//! One test of each kind.

use std::time::Duration;

use hyper::header::HOST;
use hyper_util::rt::TokioIo;
use infer::Name;
use proto::probing::TrialResult;
use tokio::net::{TcpStream, lookup_host};

use super::reading::Reading;
use crate::config::Address;
use crate::system::{patience, race, subprocess};

/// Connects to whichever of the place's addresses answers first.
async fn connect(place: &Address, timeout: Duration) -> Result<TcpStream, Reading> {
    let port = place.port().ok_or_else(|| Reading::nothing("there is no port to connect to"))?;
    let found = lookup_host((place.host(), port)).await;
    let attempts = found.map_err(|error| Reading::of_connecting(&error))?.map(TcpStream::connect);
    race::first_success(attempts.collect(), timeout / 2).await.map_err(|errors| {
        // An address that this machine cannot even try says less than one that refuses.
        let readings = errors.iter().map(Reading::of_connecting);
        let telling = readings.min_by_key(|reading| reading.result == TrialResult::Nothing);
        telling.unwrap_or_else(|| Reading::failure("the name has no address"))
    })
}

async fn within(timeout: Duration, test: impl Future<Output = Result<(), Reading>>) -> Reading {
    match patience::within(timeout, test).await {
        Some(ended) => ended.err().unwrap_or(Reading::SUCCESS),
        None => Reading::timed_out(),
    }
}

/// Succeeds if a connection is accepted.
pub(super) async fn tcp(place: &Address, timeout: Duration) -> Reading {
    within(timeout, async { connect(place, timeout).await.map(drop) }).await
}

/// Succeeds on a status from 200 to 399. The body is not read, nor a redirect followed.
pub(super) async fn http(place: &Address, path: &str, timeout: Duration) -> Reading {
    let no_answer = |error: hyper::Error| Reading::failure(format!("no HTTP answer: {error}"));
    within(timeout, async {
        let request = hyper::Request::get(path).header(HOST, place.to_string());
        let request = (request.body(String::new()))
            .map_err(|error| Reading::nothing(format!("cannot ask for {path}: {error}")))?;
        let stream = TokioIo::new(connect(place, timeout).await?);
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(stream).await.map_err(no_answer)?;
        let mut response = std::pin::pin!(sender.send_request(request));
        let response = tokio::select! {
            response = &mut response => response,
            _ = connection => response.await,
        };
        match response.map_err(no_answer)?.status().as_u16() {
            200..400 => Ok(()),
            status => Err(Reading::failure(format!("HTTP {status}"))),
        }
    })
    .await
}

/// Runs a command on behalf of `node`.
pub(super) async fn command(
    arguments: &[String],
    node: &Name,
    peer: &Name,
    place: &Address,
    timeout: Duration,
) -> Reading {
    let environment = [
        ("AGENTD_NODE", node.as_str().into()),
        ("AGENTD_PEER_NAME", peer.as_str().into()),
        ("AGENTD_PEER_ADDRESS", place.to_string()),
        ("AGENTD_PEER_HOST", place.host().into()),
    ];
    match subprocess::run(arguments, &environment, timeout).await {
        Ok(Some(finished)) => Reading::of_command(&finished),
        Ok(None) => Reading::timed_out(),
        Err(error) => Reading::of_starting(arguments.first().map_or("", String::as_str), &error),
    }
}

#[cfg(test)]
mod tests {
    use proto::probing::TrialResult::{Failure, Measured, Nothing};
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    const AMPLE: Duration = Duration::from_secs(60);

    async fn listener() -> (TcpListener, Address) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let place = listener.local_addr().unwrap().try_into().unwrap();
        (listener, place)
    }

    async fn run(arguments: &[&str], timeout: Duration) -> Reading {
        let (name, place) = ("b".parse().unwrap(), "[::1]:9".parse().unwrap());
        let arguments: Vec<_> = arguments.iter().map(ToString::to_string).collect();
        command(&arguments, &name, &name, &place, timeout).await
    }

    #[tokio::test]
    async fn tcp_tells_an_open_port_from_a_closed_one() {
        let (_listener, place) = listener().await;
        assert_eq!(tcp(&place, AMPLE).await, Reading::SUCCESS);
        let closed = tokio::net::TcpSocket::new_v4().unwrap();
        closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let place = closed.local_addr().unwrap().try_into().unwrap();
        assert_eq!(tcp(&place, AMPLE).await, Reading::failure("connection refused"));
    }

    #[tokio::test]
    async fn http_goes_by_the_status() {
        for (reply, expected) in [
            ("HTTP/1.1 204 No", Reading::SUCCESS),
            ("HTTP/1.1 503 No", Reading::failure("HTTP 503")),
            ("SSH-2.0", Reading::failure("no HTTP answer: invalid HTTP version parsed")),
        ] {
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
    async fn what_never_ends_times_out() {
        let (brief, (_listener, place)) = (Duration::from_millis(20), listener().await);
        assert_eq!(http(&place, "/", brief).await, Reading::failure("timed out"));
        assert_eq!(run(&["sleep", "600"], brief).await, Reading::failure("timed out"));
    }

    #[tokio::test]
    async fn commands_speak_by_exit_code_or_by_number() {
        let knows_its_peer = r#"test "$AGENTD_PEER_NAME $AGENTD_PEER_ADDRESS" = "b [::1]:9""#;
        for (script, result, error) in [
            (knows_its_peer, Failure(0.0), None),
            ("echo 'OK - 3 users'", Failure(0.0), None),
            ("echo ' 0.25 '", Measured(0.25), None),
            ("echo nan", Nothing, Some("printed nan, which is not a finite number")),
            ("exit 1", Failure(0.15), Some("exit 1")),
            (
                "echo 'DISK full | a=1'; echo no >&2; exit 2",
                Failure(1.0),
                Some("exit 2: DISK full"),
            ),
            ("echo; printf 'a\\nb' >&2; exit 9", Failure(1.0), Some("exit 9: a")),
            ("echo UNKNOWN; exit 3", Nothing, Some("exit 3: UNKNOWN")),
            ("echo begun; echo gone >&2; exit 127", Nothing, Some("exit 127: gone")),
            ("kill -9 $$", Nothing, Some("killed by SIGKILL")),
        ] {
            let reading = run(&["sh", "-c", script], AMPLE).await;
            assert_eq!((reading.result, reading.error.as_deref()), (result, error), "{script}");
        }
    }

    #[tokio::test]
    async fn a_program_that_is_gone_says_nothing_of_the_peer() {
        let expected = Reading::nothing("cannot run /no/plugin: no such file or directory");
        assert_eq!(run(&["/no/plugin"], AMPLE).await, expected);
    }
}
