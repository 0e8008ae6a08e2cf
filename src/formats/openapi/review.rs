//! Comparing an API with the file that it was imported from.

use std::collections::{HashMap, HashSet};

use super::{Description, Naming, Suggestions, Warning, Warnings};
use crate::domain::apis::{Access, Api, OpenApiFile, PathTemplate, TemplateSegment};

#[derive(Default)]
pub struct FileReview {
    /// Where the file asks for more than the API enforces, one line for each kind.
    pub unenforced: Vec<String>,
    pub suggestions: Suggestions,
}

pub fn review(api: &Api, file: &OpenApiFile) -> FileReview {
    let mut found = Warnings::default();
    let mut suggestions = Suggestions::default();
    match Description::of_stored(file) {
        Ok(mut description) => {
            description.name_scopes_for(api, Naming::AsBefore);
            compare(api, &description, &mut found);
            suggestions = description.suggestions;
        }
        Err(problems) => problems.iter().for_each(|problem| found.add(Warning::NowRefused, problem)),
    }
    FileReview { unenforced: found.lines(), suggestions }
}

fn compare(api: &Api, description: &Description, found: &mut Warnings) {
    let enforced: HashMap<_, _> =
        api.resources.iter().map(|it| ((&it.method, it.path.shape()), &it.access)).collect();
    let described: HashSet<_> =
        description.resources.iter().map(|it| (&it.method, it.path.shape())).collect();
    let lets_all_through = api.resources.is_empty().then(Access::default);
    for in_file in &description.resources {
        let mut access =
            enforced.get(&(&in_file.method, in_file.path.shape())).copied().or(lets_all_through.as_ref());
        if access.is_none() {
            let widened = (&in_file.method, widened_shape(&in_file.path));
            access = enforced.get(&widened).copied();
            if access.is_some()
                && !described.contains(&widened)
                && in_file.path.parts().any(|part| matches!(part, TemplateSegment::Pattern(_)))
            {
                found.add(Warning::MatchesMore, in_file.name());
            }
        }
        if access.is_some_and(|access| !access.implies(&in_file.access)) {
            found.add(Warning::LacksScope, in_file.name());
        }
    }
    for in_file in description.scopes.iter().filter(|scope| !scope.roles.is_empty()) {
        if api
            .scope(&in_file.name)
            .is_some_and(|scope| scope.roles.is_empty() || !scope.roles.is_subset(&in_file.roles))
        {
            found.add(Warning::LacksRoles, &in_file.name);
        }
    }
}

/// An earlier release read every segment with a parameter as that parameter alone.
fn widened_shape(path: &PathTemplate) -> String {
    let segment = |part| match part {
        TemplateSegment::Literal(text) => format!("/{text}"),
        TemplateSegment::Wildcard => "/*".to_owned(),
        _ => "/{}".to_owned(),
    };
    path.parts().map(segment).collect()
}
