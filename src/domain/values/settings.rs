//! Settings: the plain fields of an object, which need no rule beyond their type.
//!
//! One `settings!` table lists an object's settings. The catalog, `export`, `/api/v2`, the portal and the
//! services each visit that table, so none of them names a setting. A setting's default is the value that
//! the object's constructor gives it.

/// Defines `$input`, in which each setting of `$object` may be given or left out.
macro_rules! settings {
    ($input:ident for $object:ty, in $group:ident { $($variant:ident),* } { $($name:ident: $type:ty = $presentation:expr;)* }) => {
        /// The settings of one group stand together in a form and in an export.
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub enum $group {
            $($variant,)*
        }

        #[derive(Clone, Default)]
        pub struct $input {
            $(pub $name: Option<$type>,)*
        }

        impl $crate::domain::values::Settings for $input {
            type Object = $object;
            type Group = $group;

            fn of(object: &$object) -> Self {
                Self { $($name: Some(Clone::clone(&object.$name)),)* }
            }

            fn apply_to(self, object: &mut $object) {
                $(if let Some(value) = self.$name { object.$name = value; })*
            }
        }

        impl<V> $crate::domain::values::VisitAll<V> for $input
        where
            $(V: $crate::domain::values::SettingVisitor<Self, $type>,)*
        {
            fn visit_all(visitor: &mut V) {
                $(visitor.visit($crate::domain::values::Setting::<Self, $type> {
                    name: stringify!($name),
                    presentation: $presentation,
                    value: |object| &object.$name,
                    value_mut: |object| &mut object.$name,
                    input: |input| &mut input.$name,
                });)*
            }
        }
    };
}
pub(crate) use settings;

/// An input that `settings!` has defined.
pub trait Settings: Clone + Default {
    type Object;
    type Group: Copy + PartialEq;

    /// Returns an input with every setting copied from `object`.
    fn of(object: &Self::Object) -> Self;

    /// Writes the settings that are given, and leaves the others.
    fn apply_to(self, object: &mut Self::Object);
}

/// One row of a `settings!` table.
pub struct Setting<S: Settings, T> {
    pub name: &'static str,
    pub presentation: Presentation<S::Group>,
    pub value: fn(&S::Object) -> &T,
    pub value_mut: fn(&mut S::Object) -> &mut T,
    pub input: fn(&mut S) -> &mut Option<T>,
}

pub trait SettingVisitor<S: Settings, T> {
    fn visit(&mut self, setting: Setting<S, T>);
}

/// `settings!` implements this for each visitor that can handle the types of all the table's settings.
pub trait VisitAll<V>: Settings {
    fn visit_all(visitor: &mut V);
}

/// Which responses of `/api/v2` include a setting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Visibility {
    Everywhere,
    NotInLists,
    ManagersOnly,
}

/// How the interfaces present a setting.
pub struct Presentation<G> {
    pub group: G,
    /// The setting's description in the OpenAPI document.
    pub doc: &'static str,
    /// The label and hint of the portal's form field. None if the portal has no field for the setting.
    pub form: Option<(&'static str, &'static str)>,
    pub visibility: Visibility,
    /// Whether an export includes the setting even when it has its default value.
    pub is_always_exported: bool,
}

impl<G> Presentation<G> {
    pub fn new(group: G) -> Self {
        Self { group, doc: "", form: None, visibility: Visibility::Everywhere, is_always_exported: false }
    }

    pub fn doc(self, doc: &'static str) -> Self {
        Self { doc, ..self }
    }

    pub fn form(self, label: &'static str, hint: &'static str) -> Self {
        Self { form: Some((label, hint)), ..self }
    }

    pub fn visibility(self, visibility: Visibility) -> Self {
        Self { visibility, ..self }
    }

    pub fn always_exported(self) -> Self {
        Self { is_always_exported: true, ..self }
    }
}
