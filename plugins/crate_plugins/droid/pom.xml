<?xml version="1.0" encoding="UTF-8"?>
<!-- Builds nothing: it pins the jars that `crate tools install droid` fetches. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>crate-server</groupId>
  <artifactId>droid-worker</artifactId>
  <version>1</version>
  <dependencies>
    <!-- Brings droid-core. Ant serves only to unpack archives, and is asked for by a range of versions. -->
    <dependency>
      <groupId>uk.gov.nationalarchives</groupId><artifactId>droid-container</artifactId><version>6.8.0</version>
      <exclusions>
        <exclusion><groupId>org.apache.ant</groupId><artifactId>*</artifactId></exclusion>
        <exclusion><groupId>org.apache.logging.log4j</groupId><artifactId>log4j-slf4j2-impl</artifactId></exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.glassfish.jaxb</groupId><artifactId>jaxb-runtime</artifactId><version>2.3.1</version>
    </dependency>
  </dependencies>
</project>
