mod catalog;
mod crypto;
mod domain;
mod service;
mod store;
mod toml_file;
