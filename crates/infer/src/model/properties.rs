//! What a model needs from the solver, which never asks for a model's name.

/// Facts about a model's likelihood that change how it is maximised or checked.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Properties {
    /// The states are groups with no meaning of their own, so any order of them is as likely.
    pub(crate) exchangeable: bool,
    pub(crate) impossible_scores: ImpossibleScores,
    /// The likelihood has a long ridge, along which EM is slow enough to need momentum.
    pub(crate) long_ridge: bool,
    /// Ranks and their mirror image explain the scores almost equally well, so that propagation has
    /// a fixed point near each.
    pub(crate) mirror_image: bool,
    /// Strong pseudo-counts give the likelihood a sharp peak, so a cluster can stop sooner.
    pub(crate) strong_prior: bool,
    /// The tensor may be unable to match the shares of the levels, so the fit is worth checking.
    pub(crate) rigid: bool,
    /// Which pairs have a score is evidence too, as [`Linking`](crate::linking::Linking) says.
    pub(crate) counts_absent: bool,
}

/// Whether the tensor gives some scores a probability of exactly zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ImpossibleScores {
    /// It does not.
    #[default]
    None,
    /// It may, so that even a tiny change in a message can change a belief.
    Allowed,
    /// It does, and `em` also anneals their probability down to zero.
    Annealed,
}
