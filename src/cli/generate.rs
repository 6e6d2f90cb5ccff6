//! `waygate generate`: the files that shells, `man` and editors read.

use std::io::{self, Write};

use clap::{Args, CommandFactory, Subcommand};
use clap_complete::Shell;

use super::{Cli, Failure};

#[derive(Args)]
pub(super) struct Generate {
    #[command(subcommand)]
    file: File,
}

#[derive(Subcommand)]
enum File {
    /// Completions for a shell
    Completions { shell: Shell },
    /// The man page
    Man,
    /// The JSON Schema of the config file
    ConfigSchema,
    /// The JSON Schema of YAML rule files
    RulesSchema,
}

impl Generate {
    pub fn run(self) -> Result<(), Failure> {
        let (mut command, mut text) = (Cli::command().disable_help_subcommand(true), Vec::new());
        match self.file {
            File::Completions { shell } => {
                clap_complete::generate(shell, &mut command, "waygate", &mut text)
            }
            File::Man => {
                command.build();
                let page = clap_mangen::Man::new(command.clone());
                page.render_title(&mut text)?;
                page.render_name_section(&mut text)?;
                page.render_synopsis_section(&mut text)?;
                writeln!(text, ".SH COMMANDS")?;
                command.get_subcommands().try_for_each(|each| describe(each, &mut text))?;
            }
            File::ConfigSchema => text.extend(include_bytes!("../../schemas/config.json")),
            File::RulesSchema => text.extend(include_bytes!("../../schemas/rules.json")),
        }
        Ok(io::stdout().write_all(&text)?)
    }
}

/// One page holds every command, so that one file is all there is to install.
fn describe(command: &clap::Command, text: &mut Vec<u8>) -> io::Result<()> {
    if command.has_subcommands() {
        return command.get_subcommands().try_for_each(|each| describe(each, text));
    }
    let mut options = Vec::new();
    clap_mangen::Man::new(command.clone()).render_options_section(&mut options)?;
    let options = String::from_utf8_lossy(&options);
    let (name, about) =
        (command.get_bin_name().unwrap_or_default(), command.get_about().unwrap_or_default());
    writeln!(
        text,
        ".SS {name}\n{about}.\n{}",
        options.split_once(".SH OPTIONS\n").unwrap_or_default().1.trim_end()
    )
}
