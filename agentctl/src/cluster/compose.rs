//! The Compose file, in the subset that both `docker-compose` 1.29 and `docker compose` 2 take.

use std::fs;
use std::os::unix::fs::chown;
use std::path::Path;

use daemon::config::{DEFAULT_HTTP_PORT, SYSTEM_FOLDER};
use infer::stable_hash;
use nix::unistd::{getegid, geteuid};

use super::folder::NODES_FOLDER;
use crate::disk::CA_FILE;
use crate::disk::ca::CA_FOLDER;

const COMPOSE_FILE: &str = "docker-compose.yml";
/// The user and group of the image.
const IMAGE_USER: u32 = 65_532;

/// A service's name, and the host's port on which its page is published.
pub(super) type Service<'a> = (&'a str, Option<u16>);

/// Writes the Compose file into the cluster's folder.
pub(super) fn write(root: &Path, services: &[Service<'_>]) -> anyhow::Result<()> {
    // A key is for its owner alone, so the containers run as the owner, who must not be root.
    let user = if geteuid().is_root() {
        for (service, _) in services {
            give_away(&root.join(NODES_FOLDER).join(service))?;
        }
        (IMAGE_USER, IMAGE_USER)
    } else {
        (geteuid().as_raw(), getegid().as_raw())
    };
    // Compose tells projects apart by their folders' names. A new cluster under an old name must
    // not inherit the old one's state.
    let ca = fs::read(root.join(CA_FOLDER).join(CA_FILE))?;
    let volume = format!("state-{:08x}", stable_hash(0, &ca) as u32);
    Ok(fs::write(root.join(COMPOSE_FILE), render(services, user, &volume))?)
}

fn give_away(folder: &Path) -> std::io::Result<()> {
    let give = |path: &Path| chown(path, Some(IMAGE_USER), Some(IMAGE_USER));
    fs::read_dir(folder)?.try_for_each(|entry| give(&entry?.path()))?;
    give(folder)
}

/// Slugs need no escapes, only quotes: YAML would read `no` or `1e3` as something else.
fn render(services: &[Service<'_>], (user, group): (u32, u32), volume: &str) -> String {
    let mut text = format!(
        r#"# Written by `agentctl cluster init --compose`. `deploy/build-image` makes the image.
x-node: &node
  image: agentd:local
  user: "{user}:{group}"
  restart: unless-stopped
  read_only: true
  tmpfs: ["/run/agentd:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
"#
    );
    for (service, port) in services {
        text += &format!(
            r#"  "{service}":
    <<: *node
    volumes:
      - "./{NODES_FOLDER}/{service}:{SYSTEM_FOLDER}:ro,z"
      - "{volume}-{service}:/var/lib/agentd"
"#
        );
        if let Some(port) = port {
            text += &format!("    ports: [\"127.0.0.1:{port}:{DEFAULT_HTTP_PORT}\"]\n");
        }
    }
    text += "\nvolumes:\n";
    text.extend(services.iter().map(|(service, _)| format!("  {volume}-{service}: {{}}\n")));
    text
}
