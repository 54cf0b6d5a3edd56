//! The page of a cluster, or a file, of scores: the `verdicts` in words, the scores as a `heat_map`
//! and as a `graph` with its `layout`, and an `explanation` of each node.

mod explanation;
mod graph;
mod heat_map;
mod layout;
mod verdicts;

use std::cmp::Reverse;

use infer::{Explanation, Fit, Parameters, printable};
use maud::{Markup, html};

pub use self::graph::graph_svg;
use crate::document::HtmlPage;
use crate::scene::counted;
use crate::{Live, Scene, anchor, chart, document};

/// The most nodes in the table, and so in a report with an explanation.
pub(crate) const MOST_LISTED: usize = 5_000;
/// The most nodes, and scores, for which the graph is offered beside the heat map.
const MOST_DRAWN: (usize, usize) = (300, 3_000);

/// Everything on a page.
pub struct Page<'a> {
    /// The node that serves it, or the file that was fitted.
    pub source: &'a str,
    /// The nodes and scores.
    pub scene: &'a Scene<'a>,
    /// The fitted parameters.
    pub parameters: &'a Parameters,
    /// The share of each level.
    pub phi: Option<&'a [f64]>,
    /// Reasons for doubt, and anything else that an operator should know.
    pub warnings: &'a [String],
    /// The explanation of the node with this index in the scene.
    pub explain: &'a dyn Fn(usize) -> Option<Explanation>,
    /// What a daemon adds; `None` for a report.
    pub live: Option<Live<'a>>,
}

/// The report on a fit of the file called `source`, and its `scene`, as an HTML document.
pub fn report(fit: &Fit<'_>, scene: &Scene<'_>, source: &str) -> String {
    let warnings: Vec<_> = fit.warnings().iter().map(ToString::to_string).collect();
    let phi = fit.phi();
    let page = Page {
        source,
        scene,
        parameters: &fit.parameters(),
        phi: phi.as_deref(),
        warnings: &warnings,
        explain: &|node| Some(fit.explain(node)),
        live: None,
    };
    page.render()
}

impl Page<'_> {
    /// The HTML document.
    pub fn render(&self) -> String {
        let by_concern = self.scene.by_concern();
        let listed = &by_concern[..by_concern.len().min(MOST_LISTED)];
        let page = HtmlPage {
            kind: "scores",
            headline: verdicts::headline(self.scene),
            states: self.scene.method.state_names().len(),
            header: self.header(),
            alarm: None,
            warnings: self.warnings,
            main: self.main(&by_concern, listed),
            explanations: self.explanations(listed),
            live: self.live.as_ref(),
        };
        page.render()
    }

    fn header(&self) -> Markup {
        let method = self.scene.method;
        html! {
            span.source { @if self.live.is_some() { "seen from " } (printable(self.source)) }
            span.note {
                (counted(self.scene.scores.len(), "score")) " · " (method.model_name()) " model · "
                (method.estimator()) " estimator · " (method.classifier()) " classifier"
            }
        }
    }

    fn main(&self, by_concern: &[usize], listed: &[usize]) -> Markup {
        let history = self.live.as_ref().map_or(&[][..], |live| live.history);
        html! {
            div data-part="cards" { (verdicts::cards(self.scene, by_concern)) }
            div.columns {
                div {
                    section #pictures data-part="pictures" aria-label="Scores" { (self.pictures()) }
                    (document::nodes("Nodes", "Find a node", verdicts::table(self.scene, listed)))
                }
                div {
                    (document::explanation("Choose a node to see the scores behind its verdict."))
                    (chart::section("Parameters", self.scene, self.parameters, self.phi, history))
                }
            }
        }
    }

    /// The views that suit the scene's size, the best first.
    fn pictures(&self) -> Markup {
        let scene = self.scene;
        let order = scene.by_state(scene.nodes.len() > heat_map::MOST_ROWS);
        let mut views = vec![("heat-map", "Heat map", heat_map::draw(scene, &order))];
        if order.len() > heat_map::LABELLED_ROWS {
            let drawing = heat_map::draw(scene, &busiest(scene, &order));
            views.push(("busiest", "Busiest nodes", drawing));
        }
        if scene.nodes.len() <= MOST_DRAWN.0 && scene.scores.len() <= MOST_DRAWN.1 {
            let place = if graph::is_legible(scene) { 0 } else { views.len() };
            views.insert(place, ("graph", "Graph", graph::draw(scene, false)));
        }
        document::pictures("Who scored whom", &views)
    }

    fn explanations(&self, listed: &[usize]) -> Markup {
        let is_wanted = |id: &str| self.live.as_ref().is_none_or(|live| live.selected == Some(id));
        html! {
            @for &index in listed {
                @let node = &self.scene.nodes[index];
                @let id = anchor(&node.name);
                @if is_wanted(&id) {
                    template id={ "about-" (id) } { (explanation::draw(self.scene, node, (self.explain)(index).as_ref())) }
                }
            }
        }
    }
}

/// As many of the nodes with the most scores as can be labelled, still in `order`.
fn busiest(scene: &Scene<'_>, order: &[usize]) -> Vec<usize> {
    let mut places: Vec<_> = (0..order.len()).collect();
    places.sort_by_key(|&place| Reverse(scene.nodes[order[place]].degree()));
    places.truncate(heat_map::LABELLED_ROWS);
    places.sort_unstable();
    places.into_iter().map(|place| order[place]).collect()
}
