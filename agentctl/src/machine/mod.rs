//! What commands ask of the machine that they run on: signals, ports and its name.

pub(crate) mod interrupt;
pub(crate) mod ports;

pub(crate) fn host_name() -> anyhow::Result<String> {
    Ok(nix::sys::utsname::uname()?.nodename().to_string_lossy().into())
}
