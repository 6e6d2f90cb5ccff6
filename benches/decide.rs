//! What one decision costs, from a raw URL, as the number of rules grows.

#![allow(missing_docs, reason = "criterion's macros make public functions")]

use std::fs::File;
use std::hint::black_box;
use std::io::{BufWriter, Write};
use std::time::SystemTime;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use waygate::{Access, Rules, UrlKey};

/// As in the binary.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Enough different URLs that the processor's caches cannot hold their rules.
const URLS: usize = 200_000;

/// Four rules to a host. A miss is another page of a host that has rules.
fn url(rule: usize, is_hit: bool) -> String {
    let folder = if is_hit { "section" } else { "chapter" };
    format!("https://www.site{}.example.org/{folder}{}/index.html?page=2", rule / 4, rule % 4)
}

fn rules(count: usize) -> Rules {
    let file = tempfile::Builder::new().suffix(".aclj").tempfile().unwrap();
    let mut out = BufWriter::new(File::create(&file).unwrap());
    for rule in 0..count {
        writeln!(
            out,
            r#"org,example,site{})/section{} - {{"access": "block"}}"#,
            rule / 4,
            rule % 4
        )
        .unwrap();
    }
    out.flush().unwrap();
    Rules::load(&file).unwrap()
}

fn decide(criterion: &mut Criterion) {
    let (now, client) = (SystemTime::now(), [192, 0, 2, 7].into());
    let mut group = criterion.benchmark_group("decide");
    for count in [1_000, 1_000_000, 10_000_000] {
        let rules = std::cell::LazyCell::new(|| rules(count));
        for (name, want, urls) in [
            ("hit", Access::Block, URLS),
            ("miss", Access::Allow, URLS),
            ("few", Access::Block, 1000),
        ] {
            let mut random = fastrand::Rng::with_seed(1);
            let urls: Vec<String> =
                (0..urls).map(|_| url(random.usize(..count), want == Access::Block)).collect();
            let mut urls = urls.iter().cycle();
            group.bench_function(BenchmarkId::new(name, count), |bencher| {
                let rules = &*rules;
                bencher.iter(|| {
                    assert_eq!(rules.access(urls.next().unwrap(), now, client, now), Ok(want))
                });
            });
        }
    }
}

fn canonicalise(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("canonicalise");
    for (name, url) in [
        ("plain", "https://www.example.org/section/index.html?page=2"),
        ("untidy", "HTTP://B%C3%BCcher.Example.ORG:80/a/../B%2520c/?z=1&y=2#top"),
    ] {
        group.bench_function(name, |bencher| bencher.iter(|| UrlKey::parse(black_box(url))));
    }
}

criterion_group!(benches, canonicalise, decide);
criterion_main!(benches);
