//! Generates `mockets.h` into the build directory, leaves out the parts that were named, and gives
//! the shared library its name.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

const HEADER_SOURCES: [&str; 2] = ["src/ffi/error.rs", "src/ffi/mockets/mod.rs"];
/// What a small device can leave out.
const PARTS: [&str; 3] = ["classic-mobility", "companions", "compression"];
const MAJOR: &str = env!("CARGO_PKG_VERSION_MAJOR");

fn main() -> Result<(), Box<dyn Error>> {
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").ok_or("OUT_DIR is not set")?);
    generate_header(&out_dir)?;
    leave_out_parts()?;
    if env::var("CARGO_CFG_TARGET_ENV")? == "musl"
        && !env::var("CARGO_ENCODED_RUSTFLAGS")?.contains("-crt-static")
    {
        bundle_unwinder(&out_dir)?;
    }
    // Our threads may outlive a `dlclose`, so their code must stay mapped. macOS sees to that for
    // any library with thread-local data.
    match env::var("CARGO_CFG_TARGET_OS")?.as_str() {
        "linux" => {
            let soname = format!("libmockets.so.{MAJOR}");
            tell_linker(&format!("-soname,{soname},-z,nodelete"));
            link_name(&out_dir, &soname, "libmockets.so");
        }
        // An app's libraries cannot have a version in their names, and pages may be of 16 KiB.
        "android" => tell_linker("-soname,libmockets.so,-z,nodelete,-z,max-page-size=16384"),
        "macos" => {
            let (name, version) = (format!("libmockets.{MAJOR}.dylib"), env!("CARGO_PKG_VERSION"));
            tell_linker(&format!("-install_name,@rpath/{name},-current_version,{version}"));
            link_name(&out_dir, &name, "libmockets.dylib");
        }
        _ => {}
    }
    Ok(())
}

fn tell_linker(options: &str) {
    println!("cargo::rustc-cdylib-link-arg=-Wl,{options}");
}

/// Sets `cfg(without = "PART")`. As default features, the parts would be lost to every program with
/// `default-features = false`. As features that remove, any one crate could take them from the rest.
fn leave_out_parts() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=MOCKETS_WITHOUT");
    println!("cargo::rustc-check-cfg=cfg(without, values(\"{}\"))", PARTS.join("\", \""));
    let names = env::var_os("MOCKETS_WITHOUT").unwrap_or_default();
    for name in names.to_string_lossy().split([' ', ',']).filter(|name| !name.is_empty()) {
        if !PARTS.contains(&name) {
            return Err(
                format!("cannot leave out {name}: the parts are {}", PARTS.join(", ")).into()
            );
        }
        println!("cargo::rustc-cfg=without=\"{name}\"");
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

/// A program asks the loader for the `name` with a version, but Cargo writes only `file`. With
/// this link beside it, programs run from `target/release` without an install.
fn link_name(out_dir: &Path, name: &str, file: &str) {
    // OUT_DIR is <profile>/build/<package>/out.
    let Some(profile_dir) = out_dir.ancestors().nth(3) else { return };
    match std::os::unix::fs::symlink(file, profile_dir.join(name)) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
            println!("cargo::warning=cannot make the link {name}: {error}");
        }
        _ => {}
    }
}

/// Puts the unwinder that comes with Rust's musl targets into `libmockets.a`. Catching a panic
/// needs one, and `musl-gcc` offers only one that was built for glibc.
fn bundle_unwinder(out_dir: &Path) -> Result<(), Box<dyn Error>> {
    let query = ["--print", "target-libdir", "--target", &env::var("TARGET")?];
    let libraries = Command::new(env::var("RUSTC")?).args(query).output()?.stdout;
    let unwinder = Path::new(str::from_utf8(&libraries)?.trim()).join("self-contained/libunwind.a");
    if unwinder.exists() {
        fs::write(out_dir.join("libunwind.a"), fs::read(unwinder)?)?;
        println!("cargo::rustc-link-search=native={}", out_dir.display());
        println!("cargo::rustc-link-lib=static=unwind");
    }
    Ok(())
}
