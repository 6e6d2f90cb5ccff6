//! Counters for Prometheus. They are the process's own, and start again at zero with it.

use std::sync::LazyLock;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::registry::Registry;

pub(crate) static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

pub(crate) struct Metrics {
    registry: Registry,
    robots: [Counter; 3],
}

#[derive(Clone, Copy)]
pub(crate) enum CacheResult {
    Hit,
    Stale,
    Miss,
}

impl Metrics {
    fn new() -> Self {
        let mut registry = Registry::with_prefix("waygate");
        let lookups = Family::<[(&str, &str); 1], Counter>::default();
        let robots = ["hit", "stale", "miss"]
            .map(|result| lookups.get_or_create(&[("result", result)]).clone());
        registry.register("robots_cache_lookups", "Look-ups in the robots.txt cache", lookups);
        Self { registry, robots }
    }

    pub fn count_robots(&self, result: CacheResult) {
        self.robots[result as usize].inc();
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
