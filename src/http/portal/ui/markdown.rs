//! An API's documentation as markup. Only Markdown's own constructs become elements.

use pulldown_cmark::{Alignment, Event, HeadingLevel, LinkType, Options, Parser, Tag, TagEnd};
use url::Url;

use super::Html;
use crate::domain::values::{Markdown, Text};

/// Raw HTML is escaped. An image becomes a link, since the portal loads nothing from other hosts.
pub fn render(markdown: &Markdown) -> Html {
    // For each link or picture that is open, whether it was kept.
    let mut open = Vec::new();
    let events = Parser::new_ext(markdown.as_str(), Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH)
        .filter_map(|event| {
            Some(match event {
                Event::Html(text) | Event::InlineHtml(text) => Event::Text(text),
                Event::Start(Tag::HtmlBlock) => Event::Start(Tag::Paragraph),
                Event::End(TagEnd::HtmlBlock) => Event::End(TagEnd::Paragraph),
                Event::Start(
                    Tag::Link { link_type, dest_url, title, id }
                    | Tag::Image { link_type, dest_url, title, id },
                ) => {
                    let is_kept =
                        !open.contains(&true) && (link_type == LinkType::Email || is_outside(&dest_url));
                    open.push(is_kept);
                    is_kept.then_some(Event::Start(Tag::Link { link_type, dest_url, title, id }))?
                }
                Event::End(TagEnd::Link | TagEnd::Image) => {
                    open.pop()?.then_some(Event::End(TagEnd::Link))?
                }
                Event::Start(Tag::Heading { level, id, classes, attrs }) => {
                    Event::Start(Tag::Heading { level: below_title(level), id, classes, attrs })
                }
                Event::End(TagEnd::Heading(level)) => Event::End(TagEnd::Heading(below_title(level))),
                // Column alignment would need an inline style, which the Content-Security-Policy forbids.
                Event::Start(Tag::Table(columns)) => {
                    Event::Start(Tag::Table(vec![Alignment::None; columns.len()]))
                }
                other => other,
            })
        });
    let mut html = String::new();
    pulldown_cmark::html::push_html(&mut html, events);
    Html(html)
}

/// Whether a link is absolute and safe. An API's documentation must not link relatively, into the portal.
fn is_outside(address: &str) -> bool {
    let is_whole = address.contains("://") || address.starts_with("mailto:");
    is_whole && Url::parse(address).is_ok_and(|url| matches!(url.scheme(), "http" | "https" | "mailto"))
}

fn below_title(level: HeadingLevel) -> HeadingLevel {
    level.max(HeadingLevel::H2)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PIECES: [&str; 20] = [
        "<script>",
        "<img src=x onerror=y>",
        "<!--",
        "[a]",
        "![a]",
        "(javascript:x)",
        "(https://a.example)",
        "(<JAVA&#9;script://x>)",
        "(data:x)",
        "<javascript:x>",
        ": vbscript:x",
        "\n",
        "\n\n",
        "# ",
        "```",
        "\"",
        "|a|\n|:-:|\n",
        "[",
        "]",
        " ",
    ];

    proptest! {
        #![proptest_config(crate::domain::seeded())]

        #[test]
        fn no_text_gives_a_script_a_picture_or_a_strange_link(pieces in prop::collection::vec(prop::sample::select(&PIECES[..]), 0..12)) {
            let html = render(&pieces.concat().parse().unwrap()).0;
            for tag in html.split('<').skip(1).map(|rest| rest.split('>').next().unwrap().trim_start_matches('/')) {
                let plain = ["a", "p", "h2", "pre", "code", "br /", "table", "thead", "tbody", "tr", "th", "td"].contains(&tag);
                prop_assert!(plain || tag.starts_with("a href=\"https://a.example") || tag.starts_with("code class="), "{html}");
            }
        }
    }
}
