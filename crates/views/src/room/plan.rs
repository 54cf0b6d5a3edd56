//! The room as a drawing: racks that hang from the network by their uplinks, with the hosts inside.

use infer::diagnosis::{About, Problem};
use maud::{Markup, html};

use super::racks::{Found, HostView, Rack, RoomView};
use super::words::{brief, tone};
use crate::anchor;
use crate::scene::{abridged, shortened};
use crate::svg::{Legend, Px, text_width};

const WIDTH: f64 = 1236.0;
/// With more hosts than this, each is a square without its name.
const MOST_NAMED: usize = 120;
const NAME_LETTERS: usize = 18;
const TITLE_LETTERS: usize = 24;
const MOST_LINKS: usize = 100;
/// Between hosts; around them in a rack; between racks; above them for the rack's title.
const GAP: f64 = 3.0;
const PADDING: f64 = 8.0;
const AISLE: f64 = 14.0;
const TITLE: f64 = 26.0;
/// The length of an uplink.
const UPLINK: f64 = 30.0;
/// What a rack needs beside its uplink for the longest problem.
const LEAST_RACK_WIDTH: f64 = 112.0;

/// Where a rack stands.
struct Stand {
    x: f64,
    y: f64,
    width: f64,
    height: f64,
    columns: usize,
}

struct FloorPlan<'a> {
    room: &'a RoomView<'a>,
    is_named: bool,
    /// The width and height of a host.
    slot: (f64, f64),
    /// One for each rack.
    stands: Vec<Stand>,
}

pub(super) fn draw(room: &RoomView<'_>) -> Markup {
    let plan = FloorPlan::new(room);
    let width = plan.stands.iter().map(|it| it.x + it.width).fold(560.0, f64::max) + 2.0;
    let legend = legend(plan.stands.iter().map(|it| it.y + it.height).fold(0.0, f64::max), width);
    let links = room.findings.iter().filter(|it| it.finding.about == About::Link);
    html! {
        svg viewBox={ "0 0 " (Px(width)) " " (Px(legend.bottom())) } width=(Px(width)) font-size="12" role="group" aria-label="The hosts by rack" {
            (plan.network())
            @for (rack, stand) in room.racks.iter().zip(&plan.stands) { (plan.rack(rack, stand)) }
            @for link in links.take(MOST_LINKS) { @if let Some(line) = plan.link(link) { (line) } }
            (legend)
        }
    }
}

impl<'a> FloorPlan<'a> {
    fn new(room: &'a RoomView<'a>) -> Self {
        let is_named = room.hosts.len() <= MOST_NAMED;
        let names = room.hosts.iter().map(|host| text_width(&shortened(host.name, NAME_LETTERS)));
        let slot = if is_named { (names.fold(68.0, f64::max) + 28.0, 22.0) } else { (17.0, 17.0) };
        let mut plan = Self { room, is_named, slot, stands: Vec::new() };
        let (mut x, mut top, mut bottom) = (AISLE, 6.0, 0.0);
        for rack in &room.racks {
            let columns = plan.columns(rack.hosts.len());
            let extent = |count: usize, size: f64| count as f64 * (size + GAP) - GAP;
            let title = text_width(&abridged(&rack.title, TITLE_LETTERS));
            let width = (extent(columns, slot.0).max(title) + 2.0 * PADDING).max(LEAST_RACK_WIDTH);
            let height = TITLE + extent(rack.hosts.len().div_ceil(columns), slot.1) + PADDING;
            if x > AISLE && x + width > WIDTH {
                (x, top) = (AISLE, bottom + AISLE);
            }
            let y = if plan.has_network() { top + UPLINK } else { top };
            plan.stands.push(Stand { x, y, width, height, columns });
            (x, bottom) = (x + width + AISLE, f64::max(bottom, y + height));
        }
        plan
    }

    /// Without labels, nothing is known of how the hosts are joined.
    fn has_network(&self) -> bool {
        self.room.racks.iter().any(|rack| rack.is_group)
    }

    fn columns(&self, hosts: usize) -> usize {
        let most = ((WIDTH - AISLE - 2.0 * PADDING) / (self.slot.0 + GAP)) as usize;
        let wanted = match (self.has_network(), self.is_named) {
            (false, _) => hosts,
            (true, true) => hosts.div_ceil(8),
            (true, false) => hosts.isqrt().max(5),
        };
        wanted.clamp(1, most.max(1))
    }

    /// A line above each row of racks, and one down the side that joins those.
    fn network(&self) -> Markup {
        let wired = self.room.racks.iter().zip(&self.stands).filter(|(rack, _)| rack.is_group);
        let stands: Vec<_> = wired.map(|(_, stand)| stand).collect();
        let level = |stand: &Stand| Px(stand.y - UPLINK);
        html! {
            @for row in stands.chunk_by(|a, b| a.y == b.y) {
                @let last = row[row.len() - 1];
                path.wire d={ "M2," (level(stands[0])) "V" (level(last)) "H" (Px(last.x + last.width)) } {}
            }
        }
    }

    fn rack(&self, rack: &Rack<'_>, stand: &Stand) -> Markup {
        let finding = rack.finding.map(|found| &found.finding);
        // A check that fails on a whole rack says nothing of its cable.
        let on_uplink = finding.filter(|finding| finding.problem != Problem::Check);
        let uplink = format!("M{},{}v-{UPLINK}", Px(stand.x + 12.0), Px(stand.y));
        html! {
            g class=[finding.map(tone)] {
                title { (finding.map_or(&rack.title, |finding| &finding.summary)) }
                @if let Some(finding) = on_uplink {
                    path.uplink.broken d=(uplink) {}
                    text x=(Px(stand.x + 20.0)) y=(Px(stand.y - 10.0)) { (brief(finding)) }
                } @else if rack.is_group {
                    path.uplink.wire d=(uplink) {}
                }
                rect.rack x=(Px(stand.x)) y=(Px(stand.y)) width=(Px(stand.width)) height=(Px(stand.height)) rx="7" {}
                text x=(Px(stand.x + PADDING)) y=(Px(stand.y + 17.0)) font-weight="600" { (abridged(&rack.title, TITLE_LETTERS)) }
                @for place in rack.hosts.clone() { (self.host(&self.room.hosts[place], self.corner(place))) }
            }
        }
    }

    /// The top left of the host at `place`.
    fn corner(&self, place: usize) -> (f64, f64) {
        let rack = self.room.racks.partition_point(|rack| rack.hosts.end <= place);
        let (stand, index) = (&self.stands[rack], place - self.room.racks[rack].hosts.start);
        let (column, row) = ((index % stand.columns) as f64, (index / stand.columns) as f64);
        let (width, height) = self.slot;
        (stand.x + PADDING + column * (width + GAP), stand.y + TITLE + row * (height + GAP))
    }

    fn host(&self, host: &HostView<'_>, (x, y): (f64, f64)) -> Markup {
        let (width, height) = self.slot;
        // Hundreds of squares would be as many blind stops for the Tab key; the table has them all.
        html! {
            a.slot.(host.class()) href={ "#" (anchor(host.name)) } tabindex=[(!self.is_named).then_some(-1)] {
                title { (host.describe()) @if let Some(found) = host.findings.first() { "\n" (found.finding.summary) } }
                rect x=(Px(x)) y=(Px(y)) width=(width) height=(height) rx="3" {}
                @if self.is_named { text x=(Px(x + 7.0)) y=(Px(y + 15.0)) { (shortened(host.name, NAME_LETTERS)) } }
                @if let Some(mark) = mark(host.class()) {
                    text x=(Px(x + width - 8.5)) y=(Px(y + height / 2.0 + 4.0)) text-anchor="middle" font-weight="700" aria-hidden="true" { (mark) }
                }
            }
        }
    }

    /// An arc between the two ends of a faulty link.
    fn link(&self, found: &Found) -> Option<Markup> {
        let end = |index: usize| {
            let (x, y) = self.corner(self.room.place(found.finding.nodes.get(index)?)?);
            Some((x + self.slot.0 - 8.5, y + self.slot.1 / 2.0))
        };
        let (from, to) = (end(0)?, end(1)?);
        let (across, down) = (to.0 - from.0, to.1 - from.1);
        let bend = 40.0 / across.hypot(down).max(1.0);
        let control = (across / 2.0 + bend * down.abs(), down / 2.0 - bend * across.abs());
        Some(html! {
            g.link.caution {
                path.broken d={ "M" (Px(from.0)) "," (Px(from.1)) "q" (Px(control.0)) "," (Px(control.1)) " " (Px(across)) "," (Px(down)) } {}
                @for (x, y) in [from, to] { circle cx=(Px(x)) cy=(Px(y)) r="4" {} }
            }
        })
    }
}

/// What tells a class of host from the others without its colour.
fn mark(class: &str) -> Option<&'static str> {
    match class {
        "faulty" => Some("×"),
        "accuser" => Some("!"),
        "missing" => Some("–"),
        "unknown" => Some("?"),
        _ => None,
    }
}

fn legend(top: f64, width: f64) -> Legend {
    let mut legend = Legend::new(top + 8.0, width);
    for class in ["healthy", "faulty", "accuser", "missing", "unknown"] {
        let swatch = html! {
            g.slot.(class) {
                rect x="-7" y="-7" width="14" height="14" rx="3" {}
                @if let Some(mark) = mark(class) { text y="4" text-anchor="middle" font-weight="700" { (mark) } }
            }
        };
        legend.add(Some(swatch), class);
    }
    legend
}
