//! Making one document of a zip. Each file that is referred to goes into the list `x-bundled`.

use std::collections::{BTreeMap, HashMap};
use std::io::{Cursor, Read};

use percent_encoding::percent_decode_str;
use serde_json::Value;
use zip::ZipArchive;

use super::references::{self, UNREADABLE};
use super::{SpecVersion, Upload, document};

pub const BUNDLED: &str = "x-bundled";

const MAX_ENTRIES: usize = 20_000;

pub fn is_zip(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06")
}

pub fn bundle(upload: &Upload<'_>) -> Result<Value, String> {
    let mut archive = Archive::open(upload)?;
    let main = match upload.root {
        Some(named) => archive.named(named)?,
        None => archive.find_main_file()?,
    };
    archive.reset_limits();
    let mut root = archive.parse(&main)?.map_err(|cause| format!("{main}: {cause}"))?;
    if !root.is_object() {
        return Ok(root);
    }
    // A file that was bundled before keeps its parts where they are.
    let mut bundler = Bundler {
        first_index: root[BUNDLED].as_array().map_or(0, Vec::len),
        pointers: HashMap::from([(main.clone(), Ok(String::new()))]),
        files: Vec::new(),
        archive,
    };
    bundler.rewrite(&mut root, &main, "")?;
    let mut parts = match root.get_mut(BUNDLED).map(Value::take) {
        Some(Value::Array(earlier)) => earlier,
        _ => Vec::new(),
    };
    let mut next = 0;
    while let Some((path, content)) = bundler.files.get_mut(next) {
        let path = path.clone();
        let mut content = content.take();
        bundler.rewrite(&mut content, &path, &format!("/{BUNDLED}/{}", parts.len()))?;
        parts.push(content);
        next += 1;
    }
    root[BUNDLED] = parts.into();
    // Bundling nests each file two levels deeper, and what is stored must be readable again.
    serde_json::from_str(&root.to_string())
        .map_err(|error| format!("a file in the zip is nested too deeply: {error}"))
}

struct Archive<'a> {
    zip: ZipArchive<Cursor<&'a [u8]>>,
    /// The index of each JSON and YAML file, by its path.
    entries: BTreeMap<String, usize>,
    max_bytes: usize,
    bytes_read: usize,
    values_read: usize,
}

impl<'a> Archive<'a> {
    fn open(upload: &Upload<'a>) -> Result<Self, String> {
        let mut zip = ZipArchive::new(Cursor::new(upload.bytes))
            .map_err(|error| format!("the zip cannot be read, and may be cut short or damaged ({error})"))?;
        if zip.len() > MAX_ENTRIES {
            return Err(format!("the zip may have at most {MAX_ENTRIES} entries"));
        }
        let mut entries = BTreeMap::new();
        for index in 0..zip.len() {
            let Ok(entry) = zip.by_index_raw(index) else { continue };
            let Some(path) = joined("", &String::from_utf8_lossy(entry.name_raw())) else { continue };
            let extension = path.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
            if ["json", "yaml", "yml"].contains(&extension.as_str()) && !path.starts_with("__MACOSX/") {
                entries.insert(path, index);
            }
        }
        Ok(Self { zip, entries, max_bytes: upload.max_bytes, bytes_read: 0, values_read: 0 })
    }

    fn reset_limits(&mut self) {
        self.bytes_read = 0;
        self.values_read = 0;
    }

    /// A zip of a folder has that folder's name before every path, and `name` may leave it out.
    fn named(&self, name: &str) -> Result<String, String> {
        let name = joined("", name).unwrap_or_default();
        let in_folder =
            || self.entries.keys().find(|path| path.split_once('/').is_some_and(|(_, rest)| rest == name));
        let found = self.entries.get_key_value(&name).map(|(path, _)| path).or_else(in_folder);
        found.cloned().ok_or_else(|| format!("the zip has no JSON or YAML file \"{name:.200}\""))
    }

    /// The description that lies least deep. Of several, it is the one named `openapi` or `swagger`.
    fn find_main_file(&mut self) -> Result<String, String> {
        let mut levels = BTreeMap::<usize, Vec<String>>::new();
        for path in self.entries.keys() {
            levels.entry(path.matches('/').count()).or_default().push(path.clone());
        }
        let has_usual_name = |path: &String| {
            let name = path.rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
            name.starts_with("openapi.") || name.starts_with("swagger.")
        };
        let mut first_fault = None;
        for paths in levels.into_values() {
            let mut found = Vec::new();
            for path in paths {
                match self.parse(&path)? {
                    Ok(content) if SpecVersion::of(&content).is_some() && content.get("paths").is_some() => {
                        found.push(path)
                    }
                    Ok(_) => {}
                    Err(cause) if has_usual_name(&path) => return Err(format!("{path}: {cause}")),
                    Err(cause) => _ = first_fault.get_or_insert(format!(". {path}: {cause}")),
                }
            }
            if found.iter().any(has_usual_name) {
                found.retain(has_usual_name);
            }
            match found.as_slice() {
                [] => {}
                [only] => return Ok(only.clone()),
                [one, other, ..] => {
                    return Err(format!(
                        "the zip has several descriptions, such as {one} and {other}; name the main file with root"
                    ));
                }
            }
        }
        Err(format!("the zip has no OpenAPI 2 or 3 file with paths{}", first_fault.unwrap_or_default()))
    }

    /// The outer error is a limit on the whole zip. The inner one concerns only this file.
    fn parse(&mut self, path: &str) -> Result<Result<Value, String>, String> {
        let Some(index) = self.entries.get(path) else {
            return Ok(Err("the zip has no such JSON or YAML file".to_owned()));
        };
        let mut bytes = Vec::new();
        // The size that an entry states may be false.
        let room = (self.max_bytes - self.bytes_read) as u64;
        let read =
            self.zip.by_index(*index).and_then(|entry| Ok(entry.take(room + 1).read_to_end(&mut bytes)?));
        self.bytes_read += bytes.len();
        if self.bytes_read > self.max_bytes {
            return Err(format!(
                "the zip unpacks to more than {} bytes, the server's --max-file-bytes",
                self.max_bytes
            ));
        }
        if let Err(error) = read {
            return Ok(Err(format!("it cannot be unpacked: {error}")));
        }
        let max_values = document::max_values(self.max_bytes);
        let mut parsed = document::parse(&bytes, max_values);
        // A refused file may have expanded its aliases to the limit, so only so many of those are tried.
        self.values_read +=
            parsed.as_mut().map_or(max_values / 100, |content| references::visit_all(content, &mut |_| {}));
        if self.values_read > max_values {
            return Err(document::too_many_values(max_values));
        }
        Ok(parsed)
    }
}

struct Bundler<'a> {
    archive: Archive<'a>,
    first_index: usize,
    /// Where each file is in the bundle, or why it cannot be read.
    pointers: HashMap<String, Result<String, String>>,
    /// In the order of the bundle. Each is taken out when its own references are rewritten.
    files: Vec<(String, Value)>,
}

impl Bundler<'_> {
    /// Makes each reference in the file at `path`, which is at `own_pointer`, point into the bundle.
    fn rewrite(&mut self, content: &mut Value, path: &str, own_pointer: &str) -> Result<(), String> {
        let mut outcome = Ok(());
        references::visit_all(content, &mut |object| {
            let reference = object["$ref"].as_str().unwrap_or_default().to_owned();
            let (file, fragment) = reference.split_once('#').unwrap_or((&reference, ""));
            if outcome.is_err() || file.contains(':') {
                return;
            }
            let pointer = match file {
                "" => Ok(Ok(own_pointer.to_owned())),
                _ => self.pointer_to(
                    joined(path, &percent_decode_str(file).decode_utf8_lossy()).unwrap_or_default(),
                ),
            };
            match pointer {
                Ok(Ok(pointer)) if fragment.is_empty() => object["$ref"] = format!("#{pointer}").into(),
                Ok(Ok(pointer)) => {
                    object["$ref"] = format!("#{pointer}/{}", fragment.trim_start_matches('/')).into()
                }
                Ok(Err(cause)) => object[UNREADABLE] = cause.into(),
                Err(limit) => outcome = Err(limit),
            }
        });
        outcome
    }

    fn pointer_to(&mut self, path: String) -> Result<Result<String, String>, String> {
        if let Some(known) = self.pointers.get(&path) {
            return Ok(known.clone());
        }
        let pointer = self.archive.parse(&path)?.map(|content| {
            self.files.push((path.clone(), content));
            format!("/{BUNDLED}/{}", self.first_index + self.files.len() - 1)
        });
        self.pointers.insert(path, pointer.clone());
        Ok(pointer)
    }
}

/// The path that `relative` names from the file `base`. None if it leaves the zip.
fn joined(base: &str, relative: &str) -> Option<String> {
    let mut segments = Vec::from_iter(base.split('/'));
    segments.pop();
    for segment in relative.split(['/', '\\']) {
        match segment {
            "" | "." => {}
            ".." => _ = segments.pop()?,
            name => segments.push(name),
        }
    }
    Some(segments.join("/"))
}
