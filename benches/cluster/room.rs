//! How soon each fault in a room is named and cleared, and what else is said on the way.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::gauges::{chosen, median};
use crate::support::room::{Cable, Room, Seen, Wanted, Watch};

pub const SIXTEEN: &[usize] = &[4; 4];
const HOST: usize = 6;
const RACK: usize = 2;
const SECOND: Duration = Duration::from_secs(1);
/// For the hosts to learn what is usual.
const SETTLE: Duration = Duration::from_secs(20);
/// How long a finding is watched once all agree on it: three periods of the flapping.
const HOLD: Duration = Duration::from_secs(45);
/// How long past its target a finding is waited for.
const OVERTIME: Duration = Duration::from_secs(90);
const CLEARING: Duration = Duration::from_secs(660);

/// A key, the fault in words, the seconds within which it should be named, and how to cause it.
type Row = (&'static str, &'static str, u32, fn() -> Case);

#[rustfmt::skip]
const ROWS: &[Row] = &[
    ("dead", "a host is dead", 8, || power_cut(&[HOST])),
    ("deaf", "a host is deaf", 8, || on_host("unreachable", |room| room.deafen(HOST))),
    ("loss-60", "a host loses 60%", 12, || host_loss(60.0)),
    ("loss-10", "a host loses 10%", 12, || host_loss(10.0)),
    ("loss-3", "a host loses 3%", 60, || host_loss(3.0)),
    ("loss-1", "a host loses 1%", 60, || host_loss(1.0)),
    ("loss-0.1", "a host loses 0.1%", 900, || host_loss(0.1)),
    ("delay-20", "a host adds 20 ms", 20, || host_delay(20)),
    ("delay-50", "a host adds 50 ms", 20, || host_delay(50)),
    ("delay-400", "a host adds 400 ms", 20, || host_delay(400)),
    ("mtu", "a host drops packets over 1,400 bytes", 60, || black_hole(1500, 1400)),
    ("jumbo", "a host drops jumbo frames", 60, || black_hole(9000, 1500)),
    ("starved", "a daemon runs for 100 ms in each second", 30, || starved(SECOND)),
    ("throttled", "a daemon runs for 10 ms in each 100", 30, || starved(SECOND / 10)),
    ("flapping", "a host is down for 2 s in every 15", 45, flapping),
    ("missing", "a host shuts down and never returns", 600, missing),
    ("pair", "a pair that is tested cannot talk", 20, || pair(true)),
    ("far-pair", "another pair cannot talk", 70, || pair(false)),
    ("uplink-cut", "an uplink is cut", 15, || on_uplink(SIXTEEN, "unreachable", Room::cut)),
    ("uplink-20", "an uplink loses 20%", 15, || uplink_loss(SIXTEEN, 20.0)),
    ("uplink-5", "the uplink of a third of the room loses 5%", 30, || uplink_loss(&[5; 3], 5.0)),
    ("uplink-delay", "an uplink gains 40 ms", 30, uplink_delay),
    ("both", "a rack and a host elsewhere lose 10%", 30, rack_and_host),
    ("half", "two racks of four lose power", 15, || power_cut(&Vec::from_iter(8..16))),
    ("half-spread", "every other host loses power", 15, || power_cut(&[1, 3, 5, 7, 9, 11, 13, 15])),
    ("most", "12 of 16 lose power", 20, || power_cut(&Vec::from_iter(2..14))),
    ("short-lived", "5 hosts, and 8 short-lived members killed", 20, short_lived),
    ("graveyard", "a host loses 10%, after 100 such members", 12, graveyard),
    ("check", "a host's service stops", 20, failed_check),
    ("liars", "5 of a host's 8 testers lie about it alone", 60, liars),
];

/// A room in which a fault has just begun.
struct Case {
    room: Room,
    watch: Watch,
    mend: Mend,
}

/// Undoes what [`Room::repair`] and starting the daemons do not.
type Mend = Box<dyn FnMut(&Room)>;

impl Case {
    fn new(wanted: impl Into<Vec<Wanted>>, room: Room) -> Self {
        Self { room, watch: Watch::new(wanted), mend: Box::new(|_| ()) }
    }

    /// What is seen during the fault, and after the repair.
    fn observe(self, target: Duration) -> [Seen; 2] {
        let Self { mut room, watch, mut mend } = self;
        let named = watch.observe(&room, target + OVERTIME, HOLD);
        room.repair();
        mend(&room);
        room.cluster.all_but(&room.running()).into_iter().for_each(|it| room.cluster.spawn(it));
        [named, watch.cleared().observe(&room, CLEARING, HOLD / 4)]
    }
}

pub fn run() {
    let runs = std::env::var("AGENTD_RUNS").map_or(1, |runs| runs.parse().unwrap());
    println!("| fault | named, s | target, s | cleared, s | lapses | wrong | inexact |");
    println!("|---|---|---|---|---|---|---|");
    for (key, fault, target, cause) in chosen(ROWS, |row| row.0) {
        let seen: Vec<_> = (0..runs).map(|_| cause().observe(target * SECOND)).collect();
        let [named, cleared] = [0, 1].map(|stage| times(seen.iter().map(|run| &run[stage])));
        let lapsed = seen.iter().flatten().map(|it| it.lapsed).fold(0.0, f64::max);
        let wrong: BTreeSet<_> = seen.iter().flatten().flat_map(|it| it.wrong.keys()).collect();
        let inexact: BTreeSet<_> = seen.iter().flatten().flat_map(|it| it.inexact.keys()).collect();
        println!(
            "| {fault} | {named} | {target} | {cleared} | {:.0}% | {} | {} |",
            100.0 * lapsed,
            wrong.len(),
            inexact.len()
        );
        for run in &seen {
            run.iter().zip(["fault", "repair"]).for_each(|(seen, stage)| tell(key, stage, seen));
        }
    }
}

/// The median, and of several runs the worst.
fn times<'a>(runs: impl Iterator<Item = &'a Seen>) -> String {
    let seconds = |run: &Seen| run.agreed_after.map_or(f64::INFINITY, |it| it.as_secs_f64());
    let samples: Vec<_> = runs.map(seconds).collect();
    let shown = |time: f64| if time.is_finite() { format!("{time:.1}") } else { "never".into() };
    match samples.iter().copied().fold(0.0, f64::max) {
        only if samples.len() == 1 => shown(only),
        worst => format!("{} ({})", shown(median(samples)), shown(worst)),
    }
}

/// The words behind the figures, on standard error.
fn tell(key: &str, stage: &str, seen: &Seen) {
    for finding in seen.last["findings"].as_array().into_iter().flatten() {
        eprintln!("  {key}, {stage}, at the end: {}", finding["summary"]);
    }
    if seen.last["minority"] == true {
        eprintln!("  {key}, {stage}, at the end: in a minority");
    }
    seen.wrong.values().for_each(|it| eprintln!("  {key}, {stage}, WRONG: {it}"));
    seen.inexact.values().for_each(|it| eprintln!("  {key}, {stage}, inexact: {it}"));
}

pub fn settled(room: Room) -> Room {
    let room = room.started();
    sleep(SETTLE);
    room
}

fn on_host(problems: &'static str, fault: impl FnOnce(&mut Room)) -> Case {
    let mut room = settled(Room::new(SIXTEEN));
    fault(&mut room);
    Case::new([room.host_with(HOST, problems)], room)
}

fn on_uplink(racks: &[usize], problem: &'static str, fault: impl FnOnce(&mut Room, Cable)) -> Case {
    let mut room = settled(Room::new(racks));
    fault(&mut room, Cable::Uplink(RACK));
    Case::new([room.rack_with(RACK, problem)], room)
}

fn host_loss(percent: f64) -> Case {
    on_host("loss", |room| room.lose(Cable::Host(HOST), percent))
}

fn host_delay(milliseconds: u64) -> Case {
    on_host("delay", |room| room.delay(Cable::Host(HOST), milliseconds))
}

fn starved(period: Duration) -> Case {
    on_host("delay", |room| room.starve(HOST, period))
}

/// It is one incident if the finding never lapses, whichever of the two it says.
fn flapping() -> Case {
    on_host("loss unreachable", |room| room.flap(Cable::Host(HOST), 2 * SECOND, 15 * SECOND))
}

fn missing() -> Case {
    on_host("missing", |room| _ = room.cluster.nodes[HOST].stop(Signal::SIGTERM))
}

fn uplink_loss(racks: &[usize], percent: f64) -> Case {
    on_uplink(racks, "loss", |room, uplink| room.lose(uplink, percent))
}

fn uplink_delay() -> Case {
    on_uplink(SIXTEEN, "delay", |room, uplink| room.delay(uplink, 40))
}

fn black_hole(mtu: u16, passes: u16) -> Case {
    let mut room = settled(Room::with_mtu(SIXTEEN, mtu));
    room.drop_larger(Cable::Host(HOST), passes);
    Case::new([room.host_with(HOST, "mtu")], room)
}

fn pair(is_tested: bool) -> Case {
    let mut room = settled(Room::new(SIXTEEN));
    let tested = room.neighbours(HOST);
    let mut others = room.cluster.all_but(&[HOST]).into_iter();
    let other = others.find(|other| tested.contains(other) == is_tested).unwrap();
    room.part(HOST, other);
    Case::new([room.link_with(HOST, other, "unreachable")], room)
}

fn rack_and_host() -> Case {
    let mut room = settled(Room::new(&[5; 3]));
    room.lose(Cable::Uplink(RACK), 10.0);
    room.lose(Cable::Host(HOST), 10.0);
    Case::new([room.rack_with(RACK, "loss"), room.host_with(HOST, "loss")], room)
}

fn power_cut(dead: &[usize]) -> Case {
    let mut room = settled(Room::new(SIXTEEN));
    room.lose_power(dead);
    Case::new(room.unreachable(dead), room)
}

/// Has the hosts of the last rack join the others, and kills their daemons.
fn after_visitors(racks: &[usize]) -> (Room, Vec<usize>) {
    let mut room = Room::new(racks);
    let visitors = room.rack(racks.len() - 1);
    room.start(&room.cluster.all_but(&visitors));
    sleep(SETTLE);
    room.start(&visitors);
    visitors.iter().for_each(|host| _ = room.cluster.nodes[*host].stop(Signal::SIGKILL));
    (room, visitors)
}

fn short_lived() -> Case {
    let (room, visitors) = after_visitors(&[2, 2, 1, 8]);
    Case::new(room.unreachable(&visitors), room)
}

fn graveyard() -> Case {
    let (mut room, visitors) = after_visitors(&[4, 4, 4, 4, 100]);
    sleep(3 * SETTLE);
    room.lose(Cable::Host(HOST), 10.0);
    Case::new([room.unreachable(&visitors), vec![room.host_with(HOST, "loss")]].concat(), room)
}

fn failed_check() -> Case {
    let room = Room::new(SIXTEEN);
    room.configure_probe("[[checks]]\nname = 'ssh'\nkind = 'tcp'\nport = 22");
    let mut services: Vec<_> =
        room.cluster.everyone().iter().map(|it| room.serve(*it, 22)).collect();
    let room = settled(room);
    services.remove(HOST);
    let mut case = Case::new([room.host_with(HOST, "check")], room);
    case.mend = Box::new(move |room| services.push(room.serve(HOST, 22)));
    case
}

/// The probe is a command that fails where a file tells it to. Only the links can be named.
fn liars() -> Case {
    let room = Room::new(SIXTEEN);
    let lies = room.cluster.scratch().join("lies");
    let script = format!("test ! -e {}/$AGENTD_NODE-$AGENTD_PEER_NAME || exit 2", lies.display());
    room.configure_probe(&format!("kind = 'command'\ncommand = ['sh', '-c', '{script}']"));
    let room = settled(room);
    let liars = &room.neighbours(HOST)[..5];
    std::fs::create_dir(&lies).unwrap();
    for liar in liars {
        let lie = format!("{}-{}", room.node(*liar).name, room.node(HOST).name);
        std::fs::write(lies.join(lie), "").unwrap();
    }
    let watch =
        Watch::new(Vec::from_iter(liars.iter().map(|it| room.link_with(*it, HOST, "check"))));
    Case { room, watch, mend: Box::new(move |_| std::fs::remove_dir_all(&lies).unwrap()) }
}
