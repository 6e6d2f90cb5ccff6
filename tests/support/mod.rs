//! Loads rules from text, and asks about them as one viewer at one moment.

use std::time::SystemTime;

use waygate::{Access, LoadError, Rules};

pub const CLIENT: [u8; 4] = [192, 0, 2, 7];

pub fn try_load(name: &str, content: impl AsRef<[u8]>) -> Result<Rules, LoadError> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), content).unwrap();
    Rules::load(folder.path())
}

pub fn load(name: &str, content: impl AsRef<[u8]>) -> Rules {
    try_load(name, content).unwrap_or_else(|error| panic!("{error}"))
}

/// `captured` is a UTC time, or a year for the start of its June. The time of asking is 2030.
pub fn access(rules: &Rules, url: &str, captured: &str) -> Access {
    let time = |text: &str| {
        SystemTime::try_from(format!("{text}Z").parse::<jiff::Timestamp>().unwrap()).unwrap()
    };
    let captured = if captured.len() == 4 {
        time(&format!("{captured}-06-01T00:00:00"))
    } else {
        time(captured)
    };
    rules.access(url, captured, CLIENT.into(), time("2030-01-01T00:00:00")).unwrap()
}
