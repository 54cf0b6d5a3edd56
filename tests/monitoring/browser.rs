//! Headless Chromium, driven through `chromedriver`.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::client::{Reply, Server, exchange};
use crate::support::{eventually, require};

pub const TAB: char = '\u{e004}';
pub const ENTER: char = '\u{e007}';
pub const ESCAPE: char = '\u{e00c}';

pub struct Browser {
    address: String,
    session: String,
    _driver: Server,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let driver = Command::new("chromedriver").arg("--port=0").stdout(Stdio::piped()).spawn();
        let mut driver = Server(driver.expect("chromedriver is not installed"));
        let mut lines =
            BufReader::new(driver.0.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let port = lines
            .find_map(|line| Some(line.split_once("successfully on port ")?.1.replace('.', "")));
        let address = format!("127.0.0.1:{}", port.expect("chromedriver did not start"));
        let arguments = [
            "--headless",
            // Its sandbox cannot start as root.
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--window-size=1360,1100",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let wanted = json!({"goog:chromeOptions": {"args": arguments}, "goog:loggingPrefs": {"browser": "ALL"}});
        let mut browser = Self { address, session: String::new(), _driver: driver };
        let created = browser.post("", json!({"capabilities": {"alwaysMatch": wanted}}));
        browser.session = format!("/{}", created["sessionId"].as_str().unwrap());
        browser.post("/url", json!({"url": url}));
        browser
    }

    fn send(&self, method: &str, path: &str, body: &str) -> std::io::Result<Reply> {
        let Self { address, session, .. } = self;
        let head = format!("{method} /session{session}{path} HTTP/1.1\r\nHost: {address}");
        exchange(address, &format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()))
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        self.send("POST", path, &body.to_string()).unwrap().json()["value"].take()
    }

    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    /// The text of each visible element that matches `selector`.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let visible = format!(
            "[...document.querySelectorAll({selector:?})].filter(it => !it.closest('[hidden]'))"
        );
        serde_json::from_value(self.evaluate(&format!("{visible}.map(it => it.textContent)")))
            .unwrap()
    }

    #[track_caller]
    pub fn await_text(&self, selector: &str, wanted: &str) {
        eventually(|| {
            let texts = self.texts(selector);
            require(
                texts.iter().any(|text| text.contains(wanted)),
                format_args!("no {wanted:?} in {selector}: {texts:?}"),
            )
        });
    }

    /// Tries again if the page replaces the element between finding and clicking it.
    #[track_caller]
    pub fn click(&self, selector: &str) {
        eventually(|| {
            let found = self.post("/element", json!({"using": "css selector", "value": selector}));
            let element = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
            let reply = self.send("POST", &format!("/element/{element}/click"), "{}").unwrap();
            require(reply.status == 200, reply.body)
        });
    }

    pub fn press(&self, key: char) {
        let strokes = ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}));
        self.post(
            "/actions",
            json!({"actions": [{"type": "key", "id": "keys", "actions": strokes}]}),
        );
    }

    /// Everything logged to the console since the last call, failed loads included.
    pub fn console(&self) -> Value {
        self.post("/se/log", json!({"type": "browser"}))
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Ends Chromium, which would outlive the driver.
        let _ = self.send("DELETE", "", "");
    }
}
