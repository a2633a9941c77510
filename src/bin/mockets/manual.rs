//! Manual pages and completions, made from the same definitions as `--help`.

use std::path::Path;
use std::{fs, io, iter};

use clap_complete::Shell;
use clap_mangen::Man;

use crate::failure::{Failure, Outcome};
use crate::text;

pub fn print_completions(mut command: clap::Command, shell: Shell) -> Outcome {
    // Not straight to stdout: the generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "mockets", &mut script);
    text::print(String::from_utf8_lossy(&script).trim_end())
}

pub fn write_pages(mut command: clap::Command, directory: &Path) -> Outcome {
    command.build();
    let shown = command.get_subcommands().filter(|it| !it.is_hide_set());
    iter::once(&command).chain(shown).try_for_each(|it| write_page(it, directory)).map_err(
        |cause| {
            let cause = format!("cannot write into {}: {cause}", directory.display());
            Failure::new(cause, "name a directory that exists")
        },
    )
}

fn write_page(command: &clap::Command, directory: &Path) -> io::Result<()> {
    let page = Man::new(command.clone()).source(concat!("Mockets ", env!("CARGO_PKG_VERSION")));
    let mut roff = Vec::new();
    page.render(&mut roff)?;
    let roff = String::from_utf8_lossy(&roff).replace(".SH EXTRA\nExamples:", ".SH EXAMPLES");
    fs::write(directory.join(page.get_filename()), roff)
}
