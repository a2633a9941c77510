//! Generates `mockets.h` into the build directory, and gives the shared library its soname.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

const HEADER_SOURCES: [&str; 2] = ["src/ffi/error.rs", "src/ffi/mockets/mod.rs"];
const SONAME: &str = concat!("libmockets.so.", env!("CARGO_PKG_VERSION_MAJOR"));

fn main() -> Result<(), Box<dyn Error>> {
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    generate_header(&out_dir)?;
    if env::var("CARGO_CFG_TARGET_OS")? == "linux" {
        println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,{SONAME}");
        // Our threads may outlive a `dlclose`, so their code must stay mapped.
        println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
        if let Err(error) = link_soname(&out_dir) {
            println!("cargo::warning=cannot make the link {SONAME}: {error}");
        }
    }
    Ok(())
}

fn generate_header(out_dir: &Path) -> Result<(), Box<dyn Error>> {
    for input in ["cbindgen.toml", "src/ffi/error.rs", "src/ffi/mockets"] {
        println!("cargo::rerun-if-changed={input}");
    }
    let mut config = cbindgen::Config::from_file("cbindgen.toml")?;
    config.after_includes =
        config.after_includes.map(|text| text.replace("@VERSION@", env!("CARGO_PKG_VERSION")));
    let builder = cbindgen::Builder::new().with_config(config);
    match HEADER_SOURCES.iter().fold(builder, cbindgen::Builder::with_src).generate() {
        Ok(bindings) => {
            bindings.write_to_file(out_dir.join("mockets.h"));
            Ok(())
        }
        // The compiler is about to say the same, with a line number.
        Err(cbindgen::Error::ParseSyntaxError { .. }) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// A program asks the loader for the soname, but Cargo writes only `libmockets.so`. With this
/// link beside it, programs run from `target/release` without an install.
fn link_soname(out_dir: &Path) -> io::Result<()> {
    // OUT_DIR is <profile>/build/<package>/out.
    let profile_dir = out_dir.ancestors().nth(3).ok_or(io::ErrorKind::NotFound)?;
    let link = profile_dir.join(SONAME);
    if fs::symlink_metadata(&link).is_err() {
        std::os::unix::fs::symlink("libmockets.so", link)?;
    }
    Ok(())
}
