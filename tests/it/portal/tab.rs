//! As much of a browser as the portal needs without its scripts: cookies, redirects, links and forms.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};

use reqwest::{Method, RequestBuilder};
use scraper::{ElementRef, Html, Selector};

use crate::support::{Answer, Client};

#[derive(Clone)]
pub struct Tab {
    client: Client,
    pub cookies: Arc<Mutex<BTreeMap<String, String>>>,
}

pub struct Page {
    tab: Tab,
    /// What follows `/portal/`, after any redirects.
    pub place: String,
    pub answer: Answer,
    html: Html,
}

#[derive(Clone, Debug)]
pub struct Form {
    pub action: String,
    pub button: String,
    /// What would be sent if nothing were changed.
    pub values: Vec<(String, String)>,
    /// The fields that take free text.
    pub typed: Vec<String>,
}

impl Client {
    pub fn tab(&self) -> Tab {
        Tab { client: self.clone(), cookies: Arc::default() }
    }

    pub async fn at_portal(&self, username: &str) -> Tab {
        self.at_portal_with(username, &format!("{username}-password")).await
    }

    pub async fn at_portal_with(&self, username: &str, password: &str) -> Tab {
        let page = self
            .tab()
            .open("sign-in")
            .await
            .submit("Sign in", &[("username", username), ("password", password)])
            .await;
        page.assert_says("Sign out").tab.clone()
    }
}

impl Tab {
    pub fn request(&self, method: Method, place: &str) -> RequestBuilder {
        let cookies = Vec::from_iter(
            self.cookies.lock().unwrap().iter().map(|(name, value)| format!("{name}={value}")),
        );
        self.client.request(method, &format!("/portal/{place}")).header("cookie", cookies.join("; "))
    }

    pub async fn send(&self, mut place: String, request: RequestBuilder) -> Page {
        let mut answer = Answer::to(request).await;
        loop {
            for line in answer.headers.get_all("set-cookie") {
                let (name, value) =
                    line.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
                let mut cookies = self.cookies.lock().unwrap();
                if value.is_empty() {
                    cookies.remove(name)
                } else {
                    cookies.insert(name.to_owned(), value.to_owned())
                };
            }
            if answer.status != 303 {
                assert!(answer.status < 500, "{place}: {}", answer.status);
                return Page { tab: self.clone(), place, html: Html::parse_document(&answer.text), answer };
            }
            place = answer.header("location").strip_prefix("/portal/").unwrap().to_owned();
            answer = Answer::to(self.request(Method::GET, &place)).await;
        }
    }

    pub async fn open(&self, place: &str) -> Page {
        self.send(place.to_owned(), self.request(Method::GET, place)).await
    }

    pub async fn post(&self, form: &Form) -> Page {
        self.send(form.action.clone(), self.request(Method::POST, &form.action).form(&form.values)).await
    }

    /// Submits a form that must succeed with no question.
    pub async fn act(&self, place: &str, button: &str, changes: &[(&str, &str)]) -> Page {
        self.open(place).await.submit(button, changes).await.succeeded()
    }

    /// Submits a form that must first ask, and name the `consequence`.
    pub async fn confirm(
        &self,
        place: &str,
        button: &str,
        changes: &[(&str, &str)],
        consequence: &str,
    ) -> Page {
        self.open(place).await.submit(button, changes).await.agree(consequence).await.succeeded()
    }

    /// Every page that links lead to, each of which must open.
    pub async fn crawl(&self) -> Vec<Page> {
        let mut queue = vec![String::new()];
        let mut seen = HashSet::new();
        let mut pages = Vec::new();
        while let Some(place) = queue.pop() {
            // The statistics' and the audit trail's filters can be combined in very many ways.
            if seen.insert((place.split('?').next().unwrap().to_owned(), place.matches('=').count())) {
                let page = self.open(&place).await;
                assert_eq!(page.answer.status, 200, "{place}: {}", page.text());
                let links = page
                    .attributes("a:not(.skip)", "href")
                    .into_iter()
                    .filter(|link| !link.starts_with(['.', 'h']));
                queue.extend(links.filter(|link| !link.starts_with("statistics.csv")));
                pages.push(page);
            }
        }
        pages
    }
}

impl Form {
    /// A name that is given twice is sent twice, and a value of "off" not at all.
    pub fn with(mut self, changes: &[(&str, &str)]) -> Self {
        self.values.retain(|(name, _)| changes.iter().all(|(changed, _)| changed != name));
        self.values.extend(
            changes
                .iter()
                .filter(|(_, value)| *value != "off")
                .map(|(name, value)| (name.to_string(), value.to_string())),
        );
        self
    }

    pub fn value(&self, name: &str) -> &str {
        self.values.iter().find(|(found, _)| found == name).map_or("", |(_, value)| value)
    }
}

fn select<'a>(within: ElementRef<'a>, selector: &str) -> Vec<ElementRef<'a>> {
    within.select(&Selector::parse(selector).unwrap()).collect()
}

fn words(element: ElementRef<'_>) -> String {
    element.text().flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ")
}

fn read_form(form: ElementRef<'_>) -> Form {
    let mut values = Vec::new();
    let mut typed = Vec::new();
    for control in select(form, "[name]") {
        let name = control.attr("name").unwrap().to_owned();
        let value = match (control.value().name(), control.attr("type").unwrap_or_default()) {
            ("select", _) => [select(control, "[selected]"), select(control, "option")]
                .concat()
                .first()
                .and_then(|option| option.attr("value"))
                .map(str::to_owned),
            ("textarea", _) => Some(control.text().collect()),
            (_, "checkbox" | "radio") => {
                control.attr("checked").map(|_| control.attr("value").unwrap_or("on").to_owned())
            }
            _ => control.attr("value").map(str::to_owned),
        };
        if control.value().name() == "textarea" || matches!(control.attr("type"), Some("text" | "email")) {
            typed.push(name.clone());
        }
        values.extend(value.map(|value| (name, value)));
    }
    Form {
        action: form.attr("action").unwrap().to_owned(),
        button: words(select(form, "button")[0]),
        values,
        typed,
    }
}

impl Page {
    pub fn all(&self, selector: &str) -> Vec<ElementRef<'_>> {
        select(self.html.root_element(), selector)
    }

    pub fn texts(&self, selector: &str) -> Vec<String> {
        self.all(selector).into_iter().map(words).collect()
    }

    pub fn attributes(&self, selector: &str, name: &str) -> Vec<String> {
        self.all(selector).into_iter().filter_map(|element| element.attr(name)).map(str::to_owned).collect()
    }

    pub fn text(&self) -> String {
        words(self.html.root_element())
    }

    /// What a copy button would copy.
    #[track_caller]
    pub fn value(&self, name: &str) -> String {
        let found = self.all(&format!("[data-name='{name}'] .value"));
        let found = found.first().unwrap_or_else(|| panic!("no {name} in {}", self.text()));
        found.attr("value").map_or_else(|| found.text().collect(), str::to_owned)
    }

    pub fn forms(&self) -> Vec<Form> {
        self.all("form[method=post]").into_iter().map(read_form).collect()
    }

    #[track_caller]
    pub fn form(&self, button: &str) -> Form {
        self.forms()
            .into_iter()
            .find(|form| form.button == button)
            .unwrap_or_else(|| panic!("no {button} in {}", self.text()))
    }

    pub async fn submit(&self, button: &str, changes: &[(&str, &str)]) -> Page {
        self.tab.post(&self.form(button).with(changes)).await
    }

    pub async fn upload(&self, button: &str, changes: &[(&str, &str)], file: &[u8]) -> Page {
        let form = self.form(button).with(changes);
        let mut body = Vec::new();
        for (name, value) in
            form.values.iter().map(|(name, value)| (name.as_str(), value.as_bytes())).chain([("file", file)])
        {
            body.extend(
                [
                    format!("--cut\r\ncontent-disposition: form-data; name=\"{name}\"\r\n\r\n").as_bytes(),
                    value,
                    b"\r\n",
                ]
                .concat(),
            );
        }
        let request = self
            .tab
            .request(Method::POST, &form.action)
            .header("content-type", "multipart/form-data; boundary=cut");
        self.tab.send(form.action, request.body([body.as_slice(), b"--cut--\r\n"].concat())).await
    }

    pub async fn follow(&self, label: &str) -> Page {
        let link = self
            .all("a")
            .into_iter()
            .find(|link| words(*link) == label)
            .unwrap_or_else(|| panic!("no {label} in {}", self.text()));
        self.tab.open(link.attr("href").unwrap()).await
    }

    /// Says yes to a question.
    pub async fn agree(&self, consequence: &str) -> Page {
        let form = self.assert_says(consequence).forms().pop().unwrap();
        assert_eq!(form.value("_confirmed"), "yes");
        self.tab.post(&form).await
    }

    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert!(self.answer.status == 200, "{}", self.text());
        assert!(!self.all(".callout.success").is_empty(), "{}", self.text());
        self
    }

    #[track_caller]
    pub fn assert_says(&self, text: &str) -> &Self {
        assert!(self.text().contains(text), "no {text:?} in {}", self.text());
        self
    }

    /// The field is marked, has the focus, and is described by the mistake.
    #[track_caller]
    pub fn assert_marks(&self, field: &str, mistake: &str) -> &Self {
        assert_eq!(self.attributes("[aria-invalid][autofocus]", "name"), [field], "{}", self.text());
        assert!((400..500).contains(&self.answer.status), "{:?}", self.texts(".mistake"));
        assert!(self.texts(".mistake")[0].contains(mistake), "{:?}", self.texts(".mistake"));
        self
    }
}
