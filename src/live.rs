//! The snapshot in force. Files and stored records each replace their own half of it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use arc_swap::ArcSwap;

use crate::records::{Composer, Records};
use crate::reload::Status;
use crate::snapshot::Snapshot;

pub(crate) struct Live {
    pub snapshot: ArcSwap<Snapshot>,
    pub status: ArcSwap<Status>,
    pub loaded_at: ArcSwap<Instant>,
    /// Held while a new snapshot is made, so that neither half undoes the other's change.
    composer: Mutex<Composer>,
}

impl Live {
    pub fn new(files: &Snapshot, records: Records) -> Self {
        let mut composer = Composer::default();
        Self {
            snapshot: ArcSwap::from_pointee(composer.compose(files, records)),
            status: ArcSwap::from_pointee(Status::Current),
            loaded_at: ArcSwap::from_pointee(Instant::now()),
            composer: Mutex::new(composer),
        }
    }

    pub fn set_files(&self, files: &Snapshot) {
        let mut composer = self.composer.lock().unwrap_or_else(PoisonError::into_inner);
        self.snapshot
            .store(Arc::new(composer.compose(files, self.snapshot.load().records.clone())));
        self.loaded_at.store(Arc::new(Instant::now()));
    }

    pub fn set_records(&self, records: Records) {
        let mut composer = self.composer.lock().unwrap_or_else(PoisonError::into_inner);
        self.snapshot.store(Arc::new(composer.compose(&self.snapshot.load_full(), records)));
    }
}
