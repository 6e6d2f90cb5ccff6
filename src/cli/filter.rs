//! `waygate filter`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};

use super::{Failure, SetupArgs, ViewerArgs, counted};
use crate::decide::{Operation, Policy};
use crate::filter::{RowJudge, lacking_field};
use crate::index::{FileLine, Row, read_file};

/// How many unreadable lines are named one by one.
const MAX_NAMED: usize = 10;

#[derive(Args)]
pub(super) struct Filter {
    /// The index file [default: standard input]
    file: Option<PathBuf>,
    #[command(flatten)]
    setup: SetupArgs,
    /// Whose rules to apply [default: the only collection]
    #[arg(long, value_name = "NAME")]
    collection: Option<String>,
    #[command(flatten)]
    viewer: ViewerArgs,
    /// Exit with 1 if any line could not be read, and so was left out
    #[arg(long)]
    strict: bool,
    /// Print the counts as JSON, on standard error
    #[arg(long)]
    json: bool,
}

impl Filter {
    pub fn run(self) -> Result<(), Failure> {
        let snapshot = self.setup.snapshot()?;
        let collection = snapshot.chosen(self.collection.as_deref())?;
        let asker = self.viewer.asker(&snapshot, Operation::List);
        let (mut judge, public) =
            (RowJudge::new(&collection.policy, &asker), collection.public_fields(&asker.viewer));
        let (input, progress) = open_with_progress(self.file.as_deref())?;
        let mut out = BufWriter::with_capacity(
            256 << 10,
            File::from(io::stdout().as_fd().try_clone_to_owned()?),
        );

        let (mut kept, mut hidden, mut unreadable) = (0, 0, Unreadable::default());
        read_file(progress.wrap_read(input), |number, bytes, line| {
            let decision = match &line {
                FileLine::Header => return out.write_all(bytes),
                FileLine::Blank => return Ok(()),
                FileLine::Row(row) => judge.decide(row).zip(Some(row)),
                FileLine::Unreadable => None,
            };
            match (decision, public) {
                (Some((decision, _)), _) if !decision.access().is_listed() => hidden += 1,
                (Some((_, row)), Some(public)) => {
                    kept += 1;
                    row.masked(public)
                        .iter()
                        .try_for_each(|row| writeln!(out, "{}", row.line()))?;
                }
                (Some(_), None) => {
                    kept += 1;
                    out.write_all(bytes)?;
                }
                (None, _) => {
                    let row = if let FileLine::Row(row) = line { Some(row) } else { None };
                    unreadable.note(number, row, &[&collection.policy], &progress)?;
                }
            }
            Ok(())
        })?;
        out.flush()?;
        let unreadable = unreadable.count;

        let is_watched = !progress.is_hidden();
        progress.finish_and_clear();
        if self.json {
            eprintln!(
                "{}",
                serde_json::json!({"kept": kept, "hidden": hidden, "unreadable": unreadable})
            );
        } else if is_watched || unreadable > 0 {
            eprintln!("{} kept, {hidden} hidden, {unreadable} unreadable", counted(kept, "row"));
        }
        // With nothing readable at all, it was the wrong kind of file.
        if unreadable > 0 && (self.strict || kept + hidden == 0) {
            Err(Failure::Reported)
        } else {
            Ok(())
        }
    }
}

/// Counts the lines of an index file that cannot be judged, and names the first few.
#[derive(Default)]
pub(super) struct Unreadable {
    pub count: usize,
}

impl Unreadable {
    /// Fails if the cause is a column that the whole file lacks.
    pub fn note(
        &mut self,
        number: u64,
        row: Option<&Row<&str>>,
        policies: &[&Policy],
        progress: &ProgressBar,
    ) -> io::Result<()> {
        if let Some(field) = row
            .and_then(Row::layout)
            .and_then(|layout| policies.iter().find_map(|policy| lacking_field(policy, layout)))
        {
            return Err(io::Error::other(format!(
                "line {number}: the rules test `{field}`, which this file does not have"
            )));
        }
        self.count += 1;
        if self.count <= MAX_NAMED {
            progress.suspend(|| {
                eprintln!(
                    "line {number}: left out: not a CDX or CDXJ row with a readable URL and date"
                )
            });
        }
        Ok(())
    }
}

/// A file or standard input, and a bar that shows only on a terminal.
pub(super) fn open_with_progress(path: Option<&Path>) -> Result<(File, ProgressBar), Failure> {
    let file = match path {
        Some(path) => File::open(path)
            .map_err(|error| Failure::Message(format!("{}: {error}", path.display())))?,
        None => File::from(io::stdin().as_fd().try_clone_to_owned()?),
    };
    let size = file.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
    let (progress, template) = match size {
        Some(size) => (ProgressBar::new(size), "{wide_bar} {bytes} of {total_bytes}, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {bytes} read, {bytes_per_sec}"),
    };
    Ok((
        file,
        progress.with_style(
            ProgressStyle::with_template(template).expect("the template is a constant"),
        ),
    ))
}
